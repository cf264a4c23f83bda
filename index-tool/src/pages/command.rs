//! Builds a command that works when it is pasted into a shell.

use kerpin_core::internal::model::shell_word;
use maud::{Markup, PreEscaped, html};

use super::context::{Context, Hosting};
use super::layout::COMMAND_SCRIPT;

/// Renders `kerpin` with `arguments`, for this index. A page can have one such command.
///
/// The command always has `--index`. Otherwise it could install a project of the same name from
/// the default index.
pub(super) fn command(context: &Context<'_>, arguments: &str) -> Markup {
    let url = context.hosting.index_url();
    html! {
        div.command {
            code #command {
                "kerpin " (arguments) " --index "
                @if let Some(url) = url { (shell_word(url)) } @else { var data-root=(context.frame.root) { "INDEX_URL" } }
            }
            button #copy type="button" hidden { "Copy" }
        }
        @if let Hosting::Server { url, is_private: true, .. } = context.hosting {
            p.hint { "This index is private, so first run " code { "kerpin auth login " (shell_word(url)) } "." }
        }
        @if url.is_none() {
            noscript { p.muted { "Replace " code { "INDEX_URL" } " with the address of this site's front page, without " code { "index.html" } "." } }
        }
        script { (PreEscaped(&*COMMAND_SCRIPT)) }
    }
}
