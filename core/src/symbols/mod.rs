//! Finds what a model declares, and resolves the names that the model uses.
//!
//! This is not a full parser. It does not evaluate expressions or check types, and it accepts syntax
//! that it does not know. Text becomes tokens (`lexer`), tokens become statements (`outline`), and
//! the head of each statement becomes an element (`head`). `resolver` then follows the references
//! between the elements. Nothing here does any I/O.

mod element;
mod head;
mod highlight;
mod import_index;
mod keywords;
mod lexer;
mod outline;
mod resolver;
mod search;
mod standard;
#[cfg(test)]
mod tests;
mod universe;

pub(crate) use element::{Element, Import, Reference, Role, Visibility};
pub(crate) use highlight::on_one_line;
pub use highlight::{Highlight, highlight};
pub(crate) use keywords::Language;
pub use keywords::is_model_file;
pub(crate) use lexer::count_tokens;
pub use lexer::quoted;
pub(crate) use outline::{Outline, ROOT};
pub(crate) use resolver::{Resolution, Resolver};
pub(crate) use search::{Access, Answer};
pub(crate) use standard::{is_standard_name, resolver_for, write_table};
pub(crate) use universe::{Id, Unread};
