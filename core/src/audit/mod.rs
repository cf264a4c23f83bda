//! Decides which locked releases fail an audit. This module does no I/O.

mod policy;
mod problem;

pub(crate) use policy::Policy;
pub(crate) use problem::Problem;
pub(crate) use problem::status_problems;
pub use problem::{ProblemKind, Verdict};
