//! Builds the page for a visitor who has to sign in. The page shows nothing from the index.

use kerpin_core::internal::model::shell_word;
use maud::html;
use url::form_urlencoded::byte_serialize;

use super::templates::document;

/// The query that makes the browser prompt for a token, instead of showing this page.
pub(crate) const TOKEN_PROMPT_QUERY: &str = "sign-in=token";

/// Renders the page. `next` is the path to open afterwards, and `failure` is why a sign-in failed.
pub(crate) fn sign_in(index_url: &str, next: &str, failure: Option<&str>) -> String {
    let next: String = byte_serialize(next.as_bytes()).collect();
    let title = if failure.is_some() { "The sign-in failed" } else { "Sign in" };
    let body = html! {
        header { a.home href=(index_url) { "Model index" } }
        main {
            h1 { (title) }
            @if let Some(reason) = failure {
                p { "Reason: " (reason) "." }
                p { "If another attempt also fails, send this reason to the index's maintainer." }
            } @else {
                p.lead { "This index is private." }
            }
            p { a.button href={ (index_url) "v1/oidc/login?next=" (next) } { "Sign in with your company account" } }
            p {
                "If you were given a token, "
                a href={ (index_url) "?" (TOKEN_PROMPT_QUERY) } { "enter the token as the password" }
                ", with any user name."
            }
            p { "On the command line, run " code { "kerpin auth login " (shell_word(index_url)) } "." }
        }
    };
    document(title, None, &body)
}
