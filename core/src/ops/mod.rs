//! The operations: one function for each command.

mod change;
mod install;
mod lock;
mod resolve;
mod scene;
mod sync;
pub(crate) mod unsolvable;

pub use change::Change;
pub use lock::{LockOptions, Locked, lock, update};
pub use sync::{LockPolicy, SyncOptions, Synced, sync, verify};
