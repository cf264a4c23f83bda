//! The web pages, the same whether served or written as files.
//!
//! Publishers' text is escaped by the templates, their Markdown is stripped of HTML and of links
//! that are not web links, and the content security policy runs no script but our own.

mod readme;
mod site;
mod templates;

pub(crate) use site::write_site;
pub(crate) use templates::{POLICY, Pages};
