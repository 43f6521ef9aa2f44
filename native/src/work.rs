//! When to let other Python threads run.

use pyo3::prelude::*;

use crate::codec::Checked;

/// Bytes of input from which even linear work takes about a tenth of a millisecond.
const LONG_INPUT: usize = 32_768;

/// Releases the GIL while `work` runs.
pub fn long<T: Send>(py: Python<'_>, work: impl FnOnce() -> Checked<T> + Send) -> PyResult<T> {
    Ok(py.detach(work)?)
}

/// Keeps the GIL over a few microseconds of work: winning it back can take five milliseconds.
pub fn linear<T: Send>(
    py: Python<'_>,
    bytes: usize,
    work: impl FnOnce() -> Checked<T> + Send,
) -> PyResult<T> {
    if bytes < LONG_INPUT {
        Ok(work()?)
    } else {
        long(py, work)
    }
}
