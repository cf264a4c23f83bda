//! Requests that go through a proxy: choosing the proxy, checking its URL, and guarding its password.
//!
//! `reqwest` does the routing. This module asks the same matcher which way a request will go.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

use hyper_util::client::proxy::matcher::Matcher;
use reqwest::header::SERVER;
use reqwest::{ClientBuilder, NoProxy, Response};
use url::{Origin, Url};

use super::gate::PasswordGate;
use super::headers::header_text;
use super::retry::{FailedAttempt, TransportError, causes, network_error};
use crate::redaction::{ENCODING_HINT, has_broken_password};
use crate::tasks::guard;
use crate::{Error, Progress, Result};

/// For `http` and `https` URLs. They outlive a session as the variables do, so that a server which
/// makes a session for each request does not send a wrong password again and again.
static GATES: [PasswordGate; 2] = [PasswordGate::new(), PasswordGate::new()];

// The library's error types are private, so its failures can be told apart only by their words.
const PASSWORD_REFUSED: [&str; 3] =
    ["proxy authorization required", "credentials not accepted", "does not support user/pass"];
const TUNNEL_REFUSED: &str = "tunnel error: unsuccessful";

const NOT_A_PROXY_URL: &str = "no `http`, `https`, `socks4`, `socks4a`, `socks5` or `socks5h` URL";

/// Which proxy requests go through. `Debug` does not show its URL, which may hold a password.
#[derive(Clone, Default)]
pub struct Proxy(Choice);

#[derive(Clone, Default)]
enum Choice {
    #[default]
    System,
    Direct,
    Given {
        setting: Variable,
        no_proxy: String,
    },
}

impl Proxy {
    /// The proxy in `HTTPS_PROXY` and its related variables, or else in the system's settings.
    /// This is the default.
    pub fn system() -> Self {
        Self(Choice::System)
    }

    /// No proxy, whatever the variables and the system say.
    pub fn none() -> Self {
        Self(Choice::Direct)
    }

    /// The `http`, `https` or SOCKS proxy at `url`, which may hold a percent-encoded user name and
    /// password. The hosts in `no_proxy` are reached directly; each is written as in `NO_PROXY`.
    pub fn new(url: &str, no_proxy: &[&str]) -> Result<Self> {
        let setting = Variable { name: "NetworkSettings::proxy".to_owned(), value: url.to_owned() };
        if !setting.is_readable() || has_broken_password(url) {
            return Err(Error::input(format!("the proxy's URL is {NOT_A_PROXY_URL}"))
                .hint(format!("leave out spaces and quotes, and {ENCODING_HINT}")));
        }
        Ok(Self(Choice::Given { setting, no_proxy: no_proxy.join(",") }))
    }

    /// The matcher takes `NO_PROXY=*` for every name, but not for an IP address.
    fn choice(&self) -> &Choice {
        let no_proxy = match &self.0 {
            Choice::System => std::env::var("NO_PROXY").or_else(|_| std::env::var("no_proxy")).ok(),
            Choice::Direct => None,
            Choice::Given { no_proxy, .. } => Some(no_proxy.clone()),
        };
        let is_all_bypassed =
            no_proxy.is_some_and(|hosts| hosts.split(',').any(|host| host.trim() == "*"));
        if is_all_bypassed { &Choice::Direct } else { &self.0 }
    }

    /// Makes a client route its requests as [`Proxies`] expects.
    pub(super) fn configure(&self, builder: ClientBuilder) -> Result<ClientBuilder> {
        match self.choice() {
            Choice::System => Ok(builder),
            Choice::Direct => Ok(builder.no_proxy()),
            Choice::Given { setting, no_proxy } => {
                // The cause is dropped, because it may quote the password.
                let proxy = reqwest::Proxy::all(&setting.value)
                    .map_err(|_| Error::input(format!("the proxy's URL is {NOT_A_PROXY_URL}")))?;
                Ok(builder.proxy(proxy.no_proxy(NoProxy::from_string(no_proxy))))
            }
        }
    }
}

impl std::fmt::Debug for Proxy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self.0 {
            Choice::System => "Proxy::system()",
            Choice::Direct => "Proxy::none()",
            Choice::Given { .. } => "Proxy::new(***)",
        })
    }
}

pub(super) struct Proxies {
    matcher: Matcher,
    /// The proxy from the settings. Its password is tried once in each session.
    given: Option<(Variable, PasswordGate)>,
    /// Hosts that the proxy refused a tunnel to, in a way that may or may not mean a wrong password.
    barred: Mutex<HashMap<Origin, Error>>,
}

impl Proxies {
    pub(super) fn new(proxy: &Proxy, progress: &dyn Progress) -> Self {
        let mut given = None;
        let matcher = match proxy.choice() {
            Choice::Direct => Matcher::builder().build(),
            Choice::System => {
                for variable in ["http", "https"].into_iter().filter_map(variable_for) {
                    variable.warn_if_unreadable(progress);
                }
                Matcher::from_system()
            }
            Choice::Given { setting, no_proxy } => {
                given = Some((setting.clone(), PasswordGate::new()));
                Matcher::builder().all(setting.value.as_str()).no(no_proxy.as_str()).build()
            }
        };
        Self { matcher, given, barred: Mutex::default() }
    }

    /// Awaits `sending`, a request to `url`. Errors name `named`.
    pub(super) async fn send(
        &self,
        sending: impl Future<Output = Result<Response, TransportError>>,
        url: &Url,
        named: &Url,
        timeout: Duration,
    ) -> Result<Response, FailedAttempt> {
        let origin = url.origin();
        let target = origin.ascii_serialization().parse().ok();
        let Some(route) = target.and_then(|target| self.matcher.intercept(&target)) else {
            return sending.await.map_err(|cause| FailedAttempt::transport(named, cause, timeout));
        };
        let (variable, gate) = match &self.given {
            Some((setting, gate)) => (Some(setting.clone()), gate),
            None => (variable_for(url.scheme()), &GATES[usize::from(url.scheme() == "https")]),
        };
        let proxy = Route {
            variable,
            has_password: route.basic_auth().is_some() || route.raw_auth().is_some(),
        };
        proxy.check_encoding(named)?;
        let trial = if proxy.has_password { gate.enter().await? } else { None };
        if let Some(error) = guard(&self.barred).get(&origin) {
            return Err(error.clone().into());
        }

        let sent = sending.await;
        if is_password_refused(&sent) {
            let error = proxy.password_refused(named);
            gate.refuse(&error);
            return Err(error.into());
        }
        if sent.as_ref().is_err_and(|cause| says(cause, TUNNEL_REFUSED)) {
            let error =
                proxy.tunnel_refused(named, url.host_str().unwrap_or_default(), trial.is_some());
            if trial.is_none() {
                return Err(FailedAttempt::unreachable(error));
            }
            guard(&self.barred).insert(origin, error.clone());
            return Err(error.into());
        }
        gate.open();
        sent.map_err(|cause| {
            FailedAttempt::transport(named, cause, timeout)
                .detail(format!("it goes through {proxy}"))
        })
    }
}

fn says(error: &TransportError, words: &str) -> bool {
    let TransportError::Failed(cause) = error else { return false };
    causes(cause).any(|cause| cause.to_string().contains(words))
}

fn is_password_refused(sent: &Result<Response, TransportError>) -> bool {
    match sent {
        // Tinyproxy answers 401 where the standard has 407.
        Ok(response) if response.status() == 401 => header_text(response.headers(), SERVER)
            .is_some_and(|name| name.starts_with("tinyproxy")),
        Ok(response) => response.status() == 407,
        Err(cause) => PASSWORD_REFUSED.iter().any(|words| says(cause, words)),
    }
}

/// A proxy variable or setting. Its value is never shown.
#[derive(Clone)]
struct Variable {
    name: String,
    value: String,
}

/// The variable that the matcher takes for `scheme`. The upper-case one hides the other, even if empty.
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
    fn is_readable(&self) -> bool {
        let alone = Matcher::builder().all(self.value.as_str()).build();
        "http://host".parse().is_ok_and(|anywhere| alone.intercept(&anywhere).is_some())
    }

    fn warn_if_unreadable(&self, progress: &dyn Progress) {
        if !self.is_readable() {
            progress.warning(&format!(
                "`{}` is ignored, since it is {NOT_A_PROXY_URL}; leave out spaces and quotes, and \
                 {ENCODING_HINT}",
                self.name
            ));
        }
    }
}

/// The proxy that one request goes through.
struct Route {
    /// `None` if it comes from the system's settings.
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
    /// The matcher cuts credentials at their first `@` or `/`, and would send or look up a part of them.
    fn check_encoding(&self, url: &Url) -> Result<()> {
        let Some(Variable { name, value }) = &self.variable else { return Ok(()) };
        let is_cut = value.contains('@') && !self.has_password;
        if is_cut || value.matches('@').count() > 1 || has_broken_password(value) {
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
            network_error(
                url,
                format!("{self} refused its user name and password, so they were not sent again"),
            )
            .hint(format!("correct them in `{name}`; {ENCODING_HINT}"))
        } else {
            network_error(url, format!("{self} wants a user name and password")).hint(format!(
                "write them into `{name}`, as `USER:PASSWORD@` before the host; for NTLM or Kerberos, \
                 go through a local relay such as Px or Cntlm"
            ))
        }
    }

    fn tunnel_refused(&self, url: &Url, host: &str, is_password_in_doubt: bool) -> Error {
        let error =
            network_error(url, format!("{self} would not or could not connect to `{host}`"))
                .hint("ask whoever runs the proxy to allow that host, or list it in `NO_PROXY`");
        if is_password_in_doubt {
            return error
                .hint("check the proxy's user name and password too; they were not sent again");
        }
        error
    }
}
