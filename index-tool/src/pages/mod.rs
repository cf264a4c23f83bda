//! Renders the web pages, both for the server and as static files.
//!
//! Text from publishers is untrusted. The templates escape it, and READMEs lose their raw HTML and
//! unsafe links. The content security policy allows only Kerpin's own script.

mod feed;
mod readme;
mod site;
mod templates;

pub(crate) use feed::release_feed;
pub(crate) use site::write_site;
pub(crate) use templates::{POLICY, Pages};
