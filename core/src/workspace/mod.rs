//! Finds, reads and edits the user's project or workspace, and its configuration.

mod config;
mod config_edit;
mod gitignore;
mod json_edit;
mod members;
mod signers;

pub(crate) use config::{CONFIG_FILE, Config, IndexRole, Override};
pub(crate) use config_edit::ConfigFile;
pub(crate) use gitignore::ignore_in_git;
pub(crate) use json_edit::JsonFile;
pub(crate) use members::{
    ENV_DIRECTORY, Member, Workspace, create_workspace, enclosing_root, published_iri, with_member,
};
pub(crate) use signers::Signer;
