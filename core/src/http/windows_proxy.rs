//! Reads the proxy in Windows' Internet Settings.
//!
//! `hyper-util` also reads these settings, but it takes `https=` for the proxy's own protocol, and
//! it ignores `socks=` and `<local>`.

use globset::{GlobBuilder, GlobMatcher};
use url::{Host, Url};

#[derive(Debug, Default)]
pub(super) struct WindowsProxy {
    /// The proxy's URL for each scheme. The empty scheme stands for every scheme.
    servers: Vec<(String, String)>,
    /// The patterns of the hosts that are reached directly.
    bypassed: Vec<GlobMatcher>,
    /// Whether the host names without a dot are reached directly.
    bypasses_local: bool,
    /// Whether loopback addresses also use the proxy.
    proxies_loopback: bool,
}

impl WindowsProxy {
    /// Returns the user's settings, or `None` on other systems. Without a proxy, the result is empty.
    pub(super) fn read() -> Option<Self> {
        if !cfg!(windows) {
            return None;
        }
        Some(
            registry_values()
                .map(|(server, bypass)| Self::parse(&server, &bypass))
                .unwrap_or_default(),
        )
    }

    /// Parses the registry values `ProxyServer` and `ProxyOverride`.
    fn parse(server: &str, bypass: &str) -> Self {
        let mut settings = Self::default();
        for entry in entries(server) {
            let (scheme, address) = entry.split_once('=').unwrap_or(("", entry));
            let scheme = scheme.to_ascii_lowercase();
            // The name before `=` is the scheme of the requests, and not the proxy's protocol.
            let protocol = if scheme == "socks" { "socks4" } else { "http" };
            let url = if address.contains("://") {
                address.to_owned()
            } else {
                format!("{protocol}://{address}")
            };
            settings.servers.push((scheme, url));
        }
        for entry in entries(bypass) {
            match entry.to_ascii_lowercase().as_str() {
                "<local>" => settings.bypasses_local = true,
                "<-loopback>" => settings.proxies_loopback = true,
                pattern => settings.bypassed.extend(wildcard_matcher(pattern)),
            }
        }
        settings
    }

    /// Returns the URL of the proxy for a request to `url`.
    pub(super) fn proxy_for(&self, url: &Url) -> Option<&str> {
        if self.is_bypassed(url) {
            return None;
        }
        let server_for = |scheme: &str| self.servers.iter().find(|(name, _)| name == scheme);
        let (_, proxy) = [url.scheme(), "", "socks"].into_iter().find_map(server_for)?;
        Some(proxy)
    }

    fn is_bypassed(&self, url: &Url) -> bool {
        let (is_loopback, is_local) = match url.host() {
            Some(Host::Domain(name)) => (name == "localhost", !name.contains('.')),
            Some(Host::Ipv4(address)) => (address.is_loopback(), false),
            Some(Host::Ipv6(address)) => (address.is_loopback(), false),
            None => return true,
        };
        if (is_loopback && !self.proxies_loopback) || (is_local && self.bypasses_local) {
            return true;
        }
        // A pattern may also have a scheme and a port.
        let (scheme, host) = (url.scheme(), url.host_str().unwrap_or_default());
        let port = url.port_or_known_default().unwrap_or_default();
        let forms = [
            host.to_owned(),
            format!("{host}:{port}"),
            format!("{scheme}://{host}"),
            format!("{scheme}://{host}:{port}"),
        ];
        self.bypassed.iter().any(|pattern| forms.iter().any(|form| pattern.is_match(form)))
    }
}

fn entries(list: &str) -> impl Iterator<Item = &str> {
    list.split([';', ',', ' ', '\t', '\r', '\n']).filter(|entry| !entry.is_empty())
}

/// Compiles a pattern whose only special character is `*`. A leading dot matches any subdomain.
fn wildcard_matcher(pattern: &str) -> Option<GlobMatcher> {
    let literal_parts: Vec<_> = pattern.split('*').map(globset::escape).collect();
    let start = if pattern.starts_with('.') { "*" } else { "" };
    let glob = GlobBuilder::new(&format!("{start}{}", literal_parts.join("*"))).build();
    Some(glob.ok()?.compile_matcher())
}

/// Returns `ProxyServer` and `ProxyOverride`, if the proxy is turned on.
#[cfg(windows)]
fn registry_values() -> Option<(String, String)> {
    let path = r"Software\Microsoft\Windows\CurrentVersion\Internet Settings";
    let key = windows_registry::CURRENT_USER.open(path).ok()?;
    if key.get_u32("ProxyEnable").ok()? == 0 {
        return None;
    }
    Some((key.get_string("ProxyServer").ok()?, key.get_string("ProxyOverride").unwrap_or_default()))
}

#[cfg(not(windows))]
fn registry_values() -> Option<(String, String)> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    fn proxy_for(server: &str, bypass: &str, url: &str) -> Option<String> {
        WindowsProxy::parse(server, bypass).proxy_for(&url.parse().unwrap()).map(str::to_owned)
    }

    #[test]
    fn each_scheme_gets_its_own_proxy_and_otherwise_the_socks_proxy() {
        for (server, for_http, for_https) in [
            ("p:8080", Some("http://p:8080"), Some("http://p:8080")),
            ("http=p:8080;https=q:8080", Some("http://p:8080"), Some("http://q:8080")),
            ("HTTP=p:1 ftp=f:2", Some("http://p:1"), None),
            ("https=https://p:443", None, Some("https://p:443")),
            ("socks=s:1080;http=p:1", Some("http://p:1"), Some("socks4://s:1080")),
            ("", None, None),
        ] {
            assert_eq!(proxy_for(server, "", "http://a.example").as_deref(), for_http, "{server}");
            assert_eq!(
                proxy_for(server, "", "https://a.example").as_deref(),
                for_https,
                "{server}"
            );
        }
    }

    #[test]
    fn the_bypass_list_has_wildcards_and_special_names() {
        for (bypass, url, is_direct) in [
            ("<local>", "http://models", true),
            ("<local>", "http://models.example", false),
            ("<local>", "http://[2001:db8::1]", false),
            ("", "http://models", false),
            ("", "http://127.0.0.1:8080", true),
            ("", "http://localhost", true),
            ("<-loopback>", "http://127.0.0.1:8080", false),
            ("x; *.Corp.example", "https://a.b.corp.example", true),
            (".corp.example", "https://a.corp.example", true),
            ("*.corp.example", "https://notcorp.example", false),
            ("10.*", "http://10.1.2.3", true),
            ("models*", "http://models-2.example", true),
            ("a.example:8080", "http://a.example", false),
            ("a.example:8080", "http://a.example:8080", true),
            ("https://a.example", "http://a.example", false),
            ("[2001:db8::1]", "http://[2001:db8::1]", true),
        ] {
            assert_eq!(proxy_for("p:1", bypass, url).is_none(), is_direct, "{bypass} {url}");
        }
    }
}
