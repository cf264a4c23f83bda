//! Handles the routes that change existing releases: yank, sign, deprecate and tag.

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::HeaderMap;
use kerpin_core::internal::api::{Amended, Amendment};
use kerpin_core::internal::signatures::Signature;
use kerpin_core::internal::tasks::blocking;
use kerpin_core::{Day, Deprecation, Iri, Result, Status};
use semver::Version;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::callers::{Rule, admit};
use super::refusal::{HandlerResult, Refusal};
use super::server::SharedServer;
use crate::access::Action;
use crate::audit_log::Actor;
use crate::tree_index::Writer;

#[derive(Deserialize)]
struct ProjectRequest<T> {
    name: String,
    #[serde(flatten)]
    request: T,
}

/// The parts of a request that each handler needs.
type RequestParts = (State<SharedServer>, HeaderMap, Bytes);

/// Changes the index for a caller who has been authorized.
struct Editor {
    server: SharedServer,
    actor: Option<Actor>,
}

impl Editor {
    async fn write<T: Send + 'static>(
        self,
        work: impl FnOnce(&Writer) -> Result<T> + Send + 'static,
    ) -> HandlerResult<T> {
        self.server.write(self.actor, work).await
    }
}

/// Parses a request body, and checks that the caller's token may change the project that it names.
///
/// Returns an editor, the project and the other fields of the body.
async fn parse_and_authorize<T: DeserializeOwned>(
    parts: RequestParts,
) -> HandlerResult<(Editor, Iri, T)> {
    let (State(server), headers, body) = parts;
    // Check the token again, because it may have been revoked while a slow body arrived.
    let caller = admit(&server, Rule::Token, &headers).await?;
    let ProjectRequest { name, request } = serde_json::from_slice(&body)
        .map_err(|cause| Refusal::bad_request(format!("the request body is invalid: {cause}")))?;
    let iri = Iri::from_argument(&name).map_err(Refusal::invalid)?;
    caller.check(Action::Change(&iri))?;
    Ok((Editor { server, actor: caller.actor }, iri, request))
}

#[derive(Deserialize)]
struct YankRequest {
    version: Version,
    reason: Option<String>,
}

pub(super) async fn yank(parts: RequestParts) -> HandlerResult<Json<Value>> {
    let (editor, iri, YankRequest { version, reason }) = parse_and_authorize(parts).await?;
    let response = json!({"name": iri.short(), "version": version, "status": Status::Yanked});
    editor
        .write(move |writer| writer.advance(&iri, &version, Status::Yanked, reason.as_deref()))
        .await??;
    Ok(Json(response))
}

#[derive(Deserialize)]
struct SignRequest {
    version: Version,
    signature: String,
}

pub(super) async fn sign(parts: RequestParts) -> HandlerResult<Json<Value>> {
    let (editor, iri, SignRequest { version, signature }) = parse_and_authorize(parts).await?;
    let index = editor.server.index.clone();
    let statement = blocking(move || index.statement_of(&iri, &version)).await??;
    let signature =
        Signature::of(&statement, signature.as_bytes()).map_err(Refusal::bad_signature)?;
    let (iri, version) = (statement.iri, statement.version);
    let response =
        json!({"name": iri.short(), "version": version, "signer": signature.key().to_string()});
    editor.write(move |writer| writer.sign(&iri, version, signature)).await??;
    Ok(Json(response))
}

#[derive(Deserialize)]
struct DeprecateRequest {
    versions: String,
    date: Option<Day>,
    reason: Option<String>,
    #[serde(default)]
    undo: bool,
}

pub(super) async fn deprecate(parts: RequestParts) -> HandlerResult<Json<Value>> {
    let (editor, iri, DeprecateRequest { versions, date, reason, undo }) =
        parse_and_authorize(parts).await?;
    let versions = versions.parse().map_err(Refusal::invalid)?;
    let deprecation = (!undo).then(|| Deprecation::new(date.unwrap_or_else(Day::today), reason));
    amend(editor, iri, Amendment::Deprecate { versions, deprecation }).await
}

#[derive(Deserialize)]
struct TagRequest {
    tag: String,
    version: Option<Version>,
    #[serde(default)]
    delete: bool,
}

pub(super) async fn tag(parts: RequestParts) -> HandlerResult<Json<Value>> {
    let (editor, iri, TagRequest { tag, version, delete }) = parse_and_authorize(parts).await?;
    if delete == version.is_some() {
        return Err(Refusal::bad_request(
            "the request body needs either `version` or `\"delete\": true`",
        ));
    }
    amend(editor, iri, Amendment::Tag { name: tag, version }).await
}

async fn amend(editor: Editor, iri: Iri, amendment: Amendment) -> HandlerResult<Json<Value>> {
    amendment.check().map_err(Refusal::invalid)?;
    let name = iri.short().to_owned();
    let Amended { versions, changed } =
        editor.write(move |writer| writer.amend(&iri, &amendment)).await??;
    Ok(Json(json!({"name": name, "versions": versions, "changed": changed})))
}
