//! Running `git`: fetching a commit, and reading a project out of it.

pub(super) mod checkout;
pub(super) mod remote;
mod repository;
mod tree;

pub(super) use repository::Repository;
