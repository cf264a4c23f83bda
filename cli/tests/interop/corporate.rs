//! Tests corporate setups: real proxies, client certificates and trusted publishing from CI.

use std::fs::File;

use kerpin_testkit::daemon::{Daemon, free_port};
use kerpin_testkit::nginx::{Nginx, Transport};
use kerpin_testkit::server::Authority;

use crate::support::*;

/// Creates an index that is served over TLS, with enough projects to cause concurrent requests.
fn secure_index() -> (Sandbox, Server) {
    let names: Vec<_> = (0..20).map(|number| format!("acme/part{number} 1.0.0")).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    let (mut sandbox, authority) = (Sandbox::new(&names, &names), Authority::generate());
    let secure = Server::of_directory_with_tls(sandbox.path("index"), &authority);
    sandbox.write("company.pem", &authority.pem);
    sandbox.set("SSL_CERT_FILE", sandbox.path("company.pem").to_str().unwrap());
    sandbox.set("SYSAND_DEFAULT_INDEX", secure.url());
    (sandbox, secure)
}

#[test]
fn an_http_proxy_is_used_and_a_wrong_password_is_not_retried() {
    let ((mut sandbox, _secure), port) = (secure_index(), free_port());
    sandbox.write(
        "proxy.conf",
        format!("Port {port}\nListen 127.0.0.1\nBasicAuth me s3cret\nLogLevel Connect\n"),
    );
    let mut command = sandbox.program("tinyproxy", ".");
    command
        .args(["-d", "-c", "proxy.conf"])
        .stdout(File::create(sandbox.path("proxy.log")).unwrap());
    let _proxy = Daemon::on_port(port, &mut command);

    sandbox.set("HTTPS_PROXY", format!("http://me:wrong-one@127.0.0.1:{port}"));
    sandbox.run("sync -v").fails(5).says("user name and password").never_says("wrong-one");
    assert_eq!(sandbox.read("proxy.log").matches("CONNECT 127.0.0.1").count(), 1);
    sandbox.set("HTTPS_PROXY", format!("http://me:s3cret@127.0.0.1:{port}"));
    sandbox.run("sync -v").ok().never_says("s3cret");
    assert!(sandbox.read("proxy.log").matches("CONNECT 127.0.0.1").count() > 1);
}

#[test]
fn a_socks5_proxy_is_used_with_password_authentication() {
    let ((mut sandbox, _secure), port) = (secure_index(), free_port());
    let mut command = sandbox.program("microsocks", ".");
    command
        .args(sandbox.words(&format!("-i 127.0.0.1 -p {port} -u me -P s3cret")))
        .stderr(std::process::Stdio::null());
    let _proxy = Daemon::on_port(port, &mut command);

    sandbox.set("ALL_PROXY", format!("socks5://me:wrong-one@127.0.0.1:{port}"));
    sandbox.run("sync -v").fails(5).says("user name and password").never_says("wrong-one");
    for scheme in ["socks5", "socks5h"] {
        sandbox.set("ALL_PROXY", format!("{scheme}://me:s3cret@127.0.0.1:{port}"));
        sandbox.run("sync -v --no-cache --reinstall").ok().never_says("s3cret");
    }
}

#[test]
fn a_client_certificate_is_sent_to_a_server_that_requires_one() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let company = Authority::generate();
    let with_key =
        |authority: &Authority| format!("{}{}", authority.server_pem, authority.server_key_pem);
    sandbox.write("company.pem", &company.pem);
    sandbox.write("own.pem", with_key(&company));
    sandbox.write("foreign.pem", with_key(&Authority::generate()));
    let nginx = Nginx::start(
        &sandbox.path("."),
        Transport::Tls(&company),
        "ssl_client_certificate ../company.pem; ssl_verify_client on;",
    );
    sandbox.set("SSL_CERT_FILE", sandbox.path("company.pem").to_str().unwrap());
    sandbox.set("SYSAND_DEFAULT_INDEX", nginx.url());

    sandbox.run("sync").fails(5).says("SSL_CLIENT_CERT");
    for file in ["absent.pem", "company.pem", "foreign.pem"] {
        sandbox.set("SSL_CLIENT_CERT", sandbox.path(file).to_str().unwrap());
        sandbox.run("sync").fails(5).says("SSL_CLIENT_CERT");
    }
    sandbox.set("SSL_CLIENT_CERT", sandbox.path("own.pem").to_str().unwrap());
    sandbox.run("sync").ok();
}

#[test]
fn trusted_publishing_makes_the_same_requests_as_sysand() {
    for enter_job in [Sandbox::enter_github_job, Sandbox::enter_gitlab_job] {
        let mut sandbox = Sandbox::with_trusting_index();
        enter_job(&mut sandbox);
        sandbox.sysand("publish --index {url}").ok();
        let by_sysand = sandbox.take_calls();
        assert_eq!(by_sysand.last().unwrap(), "POST /api/v1/upload traded-token");
        sandbox.run("publish --index {url}").ok();
        assert_eq!(sandbox.take_calls(), by_sysand);
    }
}
