//! Renders the web pages, both for the server and as static files.
//!
//! Text from publishers is untrusted. The templates escape it, and READMEs lose their raw HTML and
//! unsafe links. The content security policy allows only Kerpin's own script.

mod feed;
mod readme;
mod sign_in;
mod site;
mod templates;

pub(crate) use feed::release_feed;
pub(crate) use sign_in::{TOKEN_PROMPT_QUERY, sign_in};
pub(crate) use site::write_site;
pub(crate) use templates::{POLICY, Pages};
