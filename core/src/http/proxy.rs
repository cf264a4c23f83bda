//! Selects the proxy for a request, validates its URL, and avoids resending a rejected password.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use reqwest::header::SERVER;
use reqwest::{ClientBuilder, Response};
use url::{Origin, Url};

use super::gate::PasswordGate;
use super::headers::header_text;
use super::retry::{FailedAttempt, TransportError, causes, network_error};
use super::windows_proxy::WindowsProxy;
use crate::redaction::{ENCODING_HINT, has_broken_password};
use crate::tasks::guard;
use crate::{Error, Progress, Result};

/// The password gates for the proxies of `http` and `https` URLs. Like environment variables, they
/// outlive a session. Otherwise, a server that creates a session for each request would send a
/// wrong password repeatedly.
static GATES: [PasswordGate; 2] = [PasswordGate::new(), PasswordGate::new()];

// The library's error types are private, so its errors can be distinguished only by their text.
const PASSWORD_REFUSED: [&str; 3] =
    ["proxy authorization required", "credentials not accepted", "does not support user/pass"];
const TUNNEL_REFUSED: &str = "tunnel error: unsuccessful";

const NOT_A_PROXY_URL: &str =
    "not a valid `http`, `https`, `socks4`, `socks4a`, `socks5` or `socks5h` URL";

/// The proxy for requests. `Debug` does not show the proxy's URL, which may contain a password.
#[derive(Clone, Default)]
pub struct Proxy(Choice);

#[derive(Clone, Default)]
enum Choice {
    #[default]
    System,
    Direct,
    Explicit {
        setting: Variable,
        no_proxy: String,
    },
}

impl Proxy {
    /// Uses the proxy in `HTTPS_PROXY` and the related environment variables, or else the proxy in
    /// the system's settings. This is the default.
    pub fn system() -> Self {
        Self(Choice::System)
    }

    /// Uses no proxy, regardless of the environment variables and the system's settings.
    pub fn none() -> Self {
        Self(Choice::Direct)
    }

    /// Uses the `http`, `https` or SOCKS proxy at `url`. The URL may contain a percent-encoded user
    /// name and password. Requests to the hosts in `no_proxy` bypass the proxy. Each host has the
    /// same syntax as in `NO_PROXY`.
    pub fn new(url: &str, no_proxy: &[&str]) -> Result<Self> {
        let setting = Variable { name: "NetworkSettings::proxy".to_owned(), value: url.to_owned() };
        if !setting.is_valid() || has_broken_password(url) {
            return Err(Error::input(format!("the proxy's URL is {NOT_A_PROXY_URL}"))
                .hint("remove any spaces and quotes")
                .hint(ENCODING_HINT));
        }
        Ok(Self(Choice::Explicit { setting, no_proxy: no_proxy.join(",") }))
    }

    /// Returns the effective choice. `NO_PROXY=*` is handled here, because the matcher applies it
    /// to host names but not to IP addresses.
    fn choice(&self) -> &Choice {
        let no_proxy = match &self.0 {
            Choice::System => no_proxy_variable(),
            Choice::Direct => None,
            Choice::Explicit { no_proxy, .. } => Some(no_proxy.clone()),
        };
        let is_all_bypassed =
            no_proxy.is_some_and(|hosts| hosts.split(',').any(|host| host.trim() == "*"));
        if is_all_bypassed { &Choice::Direct } else { &self.0 }
    }
}

fn no_proxy_variable() -> Option<String> {
    std::env::var("NO_PROXY").or_else(|_| std::env::var("no_proxy")).ok()
}

impl std::fmt::Debug for Proxy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self.0 {
            Choice::System => "Proxy::system()",
            Choice::Direct => "Proxy::none()",
            Choice::Explicit { .. } => "Proxy::new(***)",
        })
    }
}

/// Decides which proxy each request goes through.
enum Routing {
    Direct,
    Explicit {
        proxy: String,
        no_proxy: String,
    },
    /// The environment variables, and then the settings of Windows.
    Windows(WindowsProxy),
    /// The environment variables, and then the settings of macOS. `reqwest` applies this matcher.
    System(Box<Matcher>),
}

impl Routing {
    /// Returns the URL of the proxy for `url`, and the hosts that bypass that proxy.
    fn proxy_for(&self, url: &Url) -> Option<(String, String)> {
        match self {
            Self::Direct | Self::System(_) => None,
            Self::Explicit { proxy, no_proxy } => Some((proxy.clone(), no_proxy.clone())),
            Self::Windows(settings) => {
                let proxy = match variable_for(url.scheme()) {
                    Some(variable) => variable.value,
                    None => settings.proxy_for(url)?.to_owned(),
                };
                Some((proxy, no_proxy_variable().unwrap_or_default()))
            }
        }
    }

    fn intercept(&self, url: &Url) -> Option<Intercept> {
        let target = url.origin().ascii_serialization().parse().ok()?;
        if let Self::System(matcher) = self {
            return matcher.intercept(&target);
        }
        let (proxy, no_proxy) = self.proxy_for(url)?;
        Matcher::builder().all(proxy).no(no_proxy).build().intercept(&target)
    }
}

pub(super) struct Proxies {
    routing: Arc<Routing>,
    /// The proxy from the settings. Its password is tried once in each session.
    explicit: Option<(Variable, PasswordGate)>,
    /// The origins for which the proxy refused a tunnel, possibly because the password is wrong.
    refused_tunnels: Mutex<HashMap<Origin, Error>>,
}

impl Proxies {
    pub(super) fn new(proxy: &Proxy, progress: &dyn Progress) -> Self {
        let mut explicit = None;
        let routing = match proxy.choice() {
            Choice::Direct => Routing::Direct,
            Choice::System => {
                for variable in ["http", "https"].into_iter().filter_map(variable_for) {
                    variable.warn_if_invalid(progress);
                }
                match WindowsProxy::read() {
                    Some(settings) => Routing::Windows(settings),
                    None => Routing::System(Box::new(Matcher::from_system())),
                }
            }
            Choice::Explicit { setting, no_proxy } => {
                explicit = Some((setting.clone(), PasswordGate::new()));
                Routing::Explicit { proxy: setting.value.clone(), no_proxy: no_proxy.clone() }
            }
        };
        Self { routing: Arc::new(routing), explicit, refused_tunnels: Mutex::default() }
    }

    /// Configures a client to take the routes that [`Self::send`] expects.
    pub(super) fn configure(&self, builder: ClientBuilder) -> ClientBuilder {
        if let Routing::System(_) = *self.routing {
            return builder;
        }
        let routing = self.routing.clone();
        builder.proxy(reqwest::Proxy::custom(move |url| {
            routing.intercept(url)?;
            routing.proxy_for(url).map(|(proxy, _)| proxy)
        }))
    }

    /// Awaits `sending`, which is a request to `url`. Errors show `original_url` instead.
    pub(super) async fn send(
        &self,
        sending: impl Future<Output = Result<Response, TransportError>>,
        url: &Url,
        original_url: &Url,
        timeout: Duration,
    ) -> Result<Response, FailedAttempt> {
        let origin = url.origin();
        let Some(route) = self.routing.intercept(url) else {
            return sending
                .await
                .map_err(|cause| FailedAttempt::transport(original_url, cause, timeout));
        };
        let (variable, gate) = match &self.explicit {
            Some((setting, gate)) => (Some(setting.clone()), gate),
            None => (variable_for(url.scheme()), &GATES[usize::from(url.scheme() == "https")]),
        };
        let proxy = Route {
            variable,
            has_password: route.basic_auth().is_some() || route.raw_auth().is_some(),
        };
        proxy.check_encoding(original_url)?;
        let trial = if proxy.has_password { gate.enter().await? } else { None };
        if let Some(error) = guard(&self.refused_tunnels).get(&origin) {
            return Err(error.clone().into());
        }

        let sent = sending.await;
        if is_password_refused(&sent) {
            let error = proxy.password_refused(original_url);
            gate.refuse(&error);
            return Err(error.into());
        }
        if sent.as_ref().is_err_and(|cause| error_contains(cause, TUNNEL_REFUSED)) {
            let error = proxy.tunnel_refused(
                original_url,
                url.host_str().unwrap_or_default(),
                trial.is_some(),
            );
            if trial.is_none() {
                return Err(FailedAttempt::unreachable(error));
            }
            guard(&self.refused_tunnels).insert(origin, error.clone());
            return Err(error.into());
        }
        gate.open();
        sent.map_err(|cause| {
            FailedAttempt::transport(original_url, cause, timeout)
                .detail(format!("the request was sent through {proxy}"))
        })
    }
}

fn error_contains(error: &TransportError, text: &str) -> bool {
    let TransportError::Failed(cause) = error else { return false };
    causes(cause).any(|cause| cause.to_string().contains(text))
}

fn is_password_refused(sent: &Result<Response, TransportError>) -> bool {
    match sent {
        // Tinyproxy returns 401 instead of the standard 407.
        Ok(response) if response.status() == 401 => header_text(response.headers(), SERVER)
            .is_some_and(|name| name.starts_with("tinyproxy")),
        Ok(response) => response.status() == 407,
        Err(cause) => PASSWORD_REFUSED.iter().any(|text| error_contains(cause, text)),
    }
}

/// An environment variable or setting that configures a proxy. Its value is never shown.
#[derive(Clone)]
struct Variable {
    name: String,
    value: String,
}

/// Returns the environment variable that the matcher uses for `scheme`. An upper-case variable
/// takes precedence over the lower-case variable, even if it is empty.
fn variable_for(scheme: &str) -> Option<Variable> {
    let first_set = |kind: &str| {
        let lower = format!("{kind}_proxy");
        let read = |name: String| Some(Variable { value: std::env::var(&name).ok()?, name });
        read(lower.to_uppercase())
            .or_else(|| read(lower))
            .filter(|variable| !variable.value.is_empty())
    };
    first_set(scheme).or_else(|| first_set("all"))
}

impl Variable {
    fn is_valid(&self) -> bool {
        let matcher = Matcher::builder().all(self.value.as_str()).build();
        "http://host".parse().is_ok_and(|any_url| matcher.intercept(&any_url).is_some())
    }

    fn warn_if_invalid(&self, progress: &dyn Progress) {
        if !self.is_valid() {
            progress.warning(&format!(
                "ignoring `{}`, because it is {NOT_A_PROXY_URL}; remove any spaces and quotes, and \
                 {ENCODING_HINT}",
                self.name
            ));
        }
    }
}

/// The proxy that one request goes through.
struct Route {
    /// `None` if the proxy comes from the system's settings.
    variable: Option<Variable>,
    has_password: bool,
}

impl std::fmt::Display for Route {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.variable {
            Some(Variable { name, .. }) => write!(f, "the proxy in `{name}`"),
            None => f.write_str("the proxy in the system's settings"),
        }
    }
}

impl Route {
    /// Rejects credentials that are not percent-encoded. The matcher splits them at the first `@`
    /// or `/`, and would then send part of the password, or look it up as a host name.
    fn check_encoding(&self, url: &Url) -> Result<()> {
        let Some(Variable { name, value }) = &self.variable else { return Ok(()) };
        let is_truncated = value.contains('@') && !self.has_password;
        if is_truncated || value.matches('@').count() > 1 || has_broken_password(value) {
            let why = format!("the user name or password in `{name}` is not percent-encoded");
            return Err(network_error(url, why).hint(ENCODING_HINT));
        }
        Ok(())
    }

    fn password_refused(&self, url: &Url) -> Error {
        let name = match &self.variable {
            Some(variable) => variable.name.clone(),
            None => format!("{}_PROXY", url.scheme().to_uppercase()),
        };
        if self.has_password {
            network_error(url, format!("{self} rejected the user name and password"))
                .hint(format!("fix the user name and password in `{name}`"))
                .hint(ENCODING_HINT)
        } else {
            network_error(url, format!("{self} requires a user name and password"))
                .hint(format!("add `USER:PASSWORD@` before the host in `{name}`"))
                .hint("for NTLM or Kerberos, use a local relay such as Px or Cntlm")
        }
    }

    fn tunnel_refused(&self, url: &Url, host: &str, is_password_untested: bool) -> Error {
        let error = network_error(url, format!("{self} refused or failed to connect to `{host}`"))
            .hint(
                "ask the proxy's administrator to allow that host, or add the host to `NO_PROXY`",
            );
        if is_password_untested {
            return error.hint("also check the proxy's user name and password");
        }
        error
    }
}
