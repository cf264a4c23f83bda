//! Finds what a model file declares and imports. It uses only tokens, and is not a full parser.

mod head;
mod keywords;
mod lexer;
mod outline;
mod top_level;

pub(crate) use keywords::Language;
pub(crate) use outline::{Import, Outline};
pub(crate) use top_level::top_level_names;
