//! Running `git`: fetching a commit, and reading a project out of it.

pub(super) mod checkout;
mod process;
pub(super) mod remote;
mod repository;
#[cfg(test)]
mod tests;
mod tree;
