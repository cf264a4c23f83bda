//! Gets a short-lived token from an index that offers sign-in through OpenID Connect.
//!
//! Only the index's server talks to the identity provider, so the command needs no configuration.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::{Instant, sleep, timeout};
use url::Url;

use super::auth::{open_anonymously, target};
use crate::auth::loopback::Listener;
use crate::auth::pkce::{pkce_challenge, random_secret};
use crate::http::{Retries, RetryClass};
use crate::index::{Index, SignInMethod};
use crate::model::{shell_word, short_reason};
use crate::publish::{ApiCall, ApiResponse, Endpoint, job_setup_hint, reusable_job_token};
use crate::{Error, ErrorKind, Result, Session};

/// How long a person has to sign in.
const TIME_LIMIT: Duration = Duration::from_secs(600);
/// The standard's default interval between polls, and its increase when asked to slow down.
const POLL_INTERVAL: Duration = Duration::from_secs(5);
const FAILED: &str = "could not sign in";
const RETRY_HINT: &str = "run the command again; if that fails too, contact the index's maintainer";

/// An index that offers at least one kind of sign-in.
pub struct SignIn {
    index: Index,
    /// Whether people can sign in, and not only CI jobs.
    pub is_for_people: bool,
    is_for_jobs: bool,
}

/// A device flow that has started. The person has to enter `user_code` at `url`.
pub struct DevicePrompt {
    /// The provider's page for entering the code.
    pub url: String,
    /// The code to enter.
    pub user_code: String,
    device_code: String,
    interval: Duration,
    deadline: Instant,
}

fn timed_out() -> Error {
    Error::new(ErrorKind::Unauthorized, "the sign-in was not completed in time")
        .hint("run the command again")
}

impl SignIn {
    /// Returns `None` if the index at `address` offers no sign-in, or if its settings cannot be
    /// read without a token.
    pub async fn discover(session: &Session, address: Option<&str>) -> Result<Option<Self>> {
        // The stored token may be the expired one that the person wants to replace.
        let index = open_anonymously(session, &target(session, address)?);
        let settings = match index.settings().await {
            Ok(settings) => settings,
            // A host may fail only for anonymous requests, so the user can still enter a token.
            Err(error) => {
                if *error.kind() == ErrorKind::Network {
                    let reason = error.one_line();
                    session.progress().warning(&format!(
                        "could not find out whether the index offers sign-in: {reason}"
                    ));
                }
                return Ok(None);
            }
        };
        let [is_for_people, is_for_jobs] =
            [SignInMethod::People, SignInMethod::Ci].map(|it| settings.offers(it));
        Ok((is_for_people || is_for_jobs).then_some(Self { index, is_for_people, is_for_jobs }))
    }

    /// Returns a token for the current CI job, or `None` outside a job that can sign in.
    pub async fn as_job(&self) -> Result<Option<String>> {
        if !self.is_for_jobs {
            return Ok(None);
        }
        self.require_own_api().await?;
        reusable_job_token(&self.index).await
    }

    /// Returns a hint on how to make a CI job provide an OIDC token.
    pub fn job_setup_hint() -> String {
        job_setup_hint()
    }

    /// Calls `open` with the URL to show in a browser on this computer, and returns the token.
    pub async fn with_browser(&self, open: impl FnOnce(&Url) -> Result<()>) -> Result<String> {
        let (listener, verifier, state) =
            (Listener::bind().await?, random_secret::<32>()?, random_secret::<16>()?);
        let (root, mut url) =
            (self.endpoint("").await?.url, self.endpoint("v1/oidc/login").await?.url);
        url.query_pairs_mut()
            .append_pair("port", &listener.port.to_string())
            .append_pair("challenge", &pkce_challenge(&verifier))
            .append_pair("state", &state);
        open(&url)?;
        let received =
            timeout(TIME_LIMIT, listener.receive(&state)).await.map_err(|_| timed_out())??;
        let failed = |reason: &str| {
            Error::new(ErrorKind::Unauthorized, format!("{FAILED}: {reason}")).hint(RETRY_HINT)
        };
        // A malicious index could redirect the browser to another index, to get a code for that one.
        if received.get("iss").map(String::as_str) != Some(root.as_str()) {
            return Err(failed(&format!("the browser signed in to an index other than `{root}`")));
        }
        let Some(code) = received.get("code") else {
            let reason = ["error", "error_description"]
                .into_iter()
                .filter_map(|name| received.get(name).cloned());
            return Err(failed("the identity provider refused the sign-in")
                .quoting(&Vec::from_iter(reason).join(": ")));
        };
        self.token_in(
            &self.post("v1/oidc/session", json!({"code": code, "verifier": verifier})).await?,
        )
    }

    /// Starts a sign-in that the person completes in a browser on any device.
    pub async fn start_with_device_code(&self) -> Result<DevicePrompt> {
        let response = self.post("v1/oidc/device", json!({})).await?;
        let seconds = |field: &str| {
            let duration = Duration::from_secs(response.body[field].as_u64()?);
            Some(duration.clamp(Duration::from_secs(1), TIME_LIMIT))
        };
        Ok(DevicePrompt {
            url: response.required("verification_uri")?,
            user_code: response.required("user_code")?,
            device_code: response.required("device_code")?,
            interval: seconds("interval").unwrap_or(POLL_INTERVAL),
            deadline: Instant::now() + seconds("expires_in").unwrap_or(TIME_LIMIT),
        })
    }

    /// Waits until the person has entered the code, and returns the token.
    pub async fn finish_with_device_code(&self, mut prompt: DevicePrompt) -> Result<String> {
        while Instant::now() + prompt.interval < prompt.deadline {
            sleep(prompt.interval).await;
            let response =
                self.post("v1/oidc/session", json!({"device_code": prompt.device_code})).await?;
            if response.status != 202 {
                return self.token_in(&response);
            }
            if response.body["slow_down"] == true {
                prompt.interval += POLL_INTERVAL;
            }
        }
        Err(timed_out())
    }

    async fn endpoint(&self, route: &str) -> Result<Endpoint> {
        self.require_own_api().await?;
        Endpoint::for_sign_in(&self.index, route, "the sign-in").await
    }

    /// Fails if the index names another index's API as its own. The user would sign in to that
    /// other index, and Kerpin would then send the token to this index.
    async fn require_own_api(&self) -> Result<()> {
        let url = self.index.url();
        let Some(root) = self.index.api_root().await?.filter(|root| root.prefix() != url.prefix())
        else {
            return Ok(());
        };
        Err(Error::input(format!("{FAILED}: `{url}` sends its users to another address, `{root}`"))
            .hint(format!("if you trust that address, run `kerpin auth login {}`, and use it as the index's URL", shell_word(&root.to_string()))))
    }

    async fn post(&self, route: &str, body: Value) -> Result<ApiResponse> {
        let (endpoint, client) = (self.endpoint(route).await?, &self.index.client);
        let has_code = body.get("code").is_some();
        let (call, mut retries) = (ApiCall::Post(body), Retries::of_read());
        loop {
            let failure = match endpoint.call(client, &call).await {
                Ok(response) if response.is_success() => return Ok(response),
                Ok(response) => response.failure_with_hint(FAILED, RETRY_HINT),
                Err(failure) => failure,
            };
            // The provider accepts a code only once, so a retry would only hide the real error.
            if has_code && failure.class != RetryClass::RateLimited {
                return Err(failure.error);
            }
            retries.wait(failure, &*client.progress).await?;
        }
    }

    fn token_in(&self, response: &ApiResponse) -> Result<String> {
        if let Some(warning) = response.body["warnings"][0].as_str() {
            self.index.client.progress.warning(&short_reason(warning));
        }
        response.required("token")
    }
}
