//! Runs `git` to fetch a commit, and reads a project from the commit.

pub(super) mod checkout;
mod process;
pub(super) mod remote;
mod repository;
#[cfg(test)]
mod tests;
mod tree;
