"""The curve, transcripts, discrete logarithms and sealing. Knows nothing of campaigns."""
