//! Renders the web pages, both for the server and as static files.
//!
//! Text from publishers is untrusted. The templates escape it, and Markdown loses its raw HTML and
//! unsafe links. The content security policy allows only Kerpin's own scripts.

mod changes;
mod command;
mod contents;
mod context;
mod dependents;
mod errors;
mod feed;
mod files;
mod layout;
mod lists;
mod markdown;
mod markdown_events;
mod markdown_html;
mod model;
mod overview;
mod project;
mod render;
mod site;
mod site_target;
mod widgets;

pub(crate) use context::{Context, Hosting};
pub(crate) use errors::{
    SignInOffer, TOKEN_PROMPT_QUERY, damaged_project, failure, not_found, sign_in,
};
pub(crate) use feed::release_feed;
pub(crate) use layout::{Frame, POLICY, relative_root};
pub(crate) use render::render;
pub(crate) use site::{SiteCounts, write_site};
pub(crate) use site_target::SiteTarget;
pub(crate) use widgets::download_name;
