"""What an operator stores: its queue of messages, its listings and its programme's decisions."""
