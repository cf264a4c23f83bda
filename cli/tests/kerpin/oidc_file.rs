//! Tests the errors in the file of `index serve --oidc`. The interop tests cover signing in.

use insta::assert_snapshot;

use crate::support::*;

const GITHUB: &str = "[[issuer]]\nurl = 'https://ci.example'\nkind = 'github'\n";
const PEOPLE: &str = "[[issuer]]\nurl = 'https://id.example'\nkind = 'people'\nclient_id = 'a'\n";
const JOB_RULE: &str = "[[issuer.rule]]\nrepository = 'acme/units'\npublish = 'acme'\n";
const GROUP_RULE: &str = "[[issuer.rule]]\ngroup = 'staff'\nread = '*'\n";

#[test]
fn the_server_does_not_start_with_an_unsafe_or_invalid_file() {
    let sandbox = Sandbox::empty();
    let serve = "index serve --index-root ../served --tokens ../tokens.toml --oidc ../oidc.toml --listen 127.0.0.1:0";
    let mut errors = sandbox.run(serve).fails(1).stderr;
    for text in [
        String::new(),
        GITHUB.to_owned(),
        format!("{GITHUB}[[issuer.rule]]\nref = 'refs/heads/main'\npublish = 'acme'\n"),
        format!("{GITHUB}{}", JOB_RULE.replace("acme/units", "*/units")),
        format!("{GITHUB}{JOB_RULE}branch = 'main'\n"),
        format!("{GITHUB}{JOB_RULE}{GROUP_RULE}"),
        format!("{GITHUB}{JOB_RULE}{GITHUB}{JOB_RULE}"),
        format!("{GITHUB}lifetime = '30d'\n{JOB_RULE}"),
        format!("{}{JOB_RULE}", GITHUB.replace("https://", "http://me:password@")),
        format!("{PEOPLE}[[issuer.rule]]\nemail = '*@gmail.com'\nread = '*'\n"),
        format!("{PEOPLE}[[issuer.rule]]\ngroup = 'staff'\n"),
        format!("{PEOPLE}{GROUP_RULE}publish = '*'\n"),
        format!("{PEOPLE}{GROUP_RULE}{PEOPLE}{GROUP_RULE}"),
        format!("{PEOPLE}client_secret = 'hunter2-secret'\n{GROUP_RULE}"),
        format!("{}{GROUP_RULE}", PEOPLE.replace("client_id = 'a'\n", "")),
    ] {
        sandbox.write("oidc.toml", text);
        let ran = sandbox.run(serve).fails(1).never_says("hunter2").never_says("password@");
        errors += &format!("\n{}", ran.stderr);
    }
    assert_snapshot!(errors);
    assert!(!sandbox.exists("tokens.toml"));
}

#[test]
fn a_server_without_sign_in_says_so() {
    let mut sandbox = Sandbox::workspace(&["acme/units 1.0.0"]);
    sandbox.token("--publisher acme");
    let served = sandbox.serve("--tokens ../tokens.toml");
    sandbox
        .run(&format!("auth login {} --device-code", served.url))
        .fails(1)
        .says("no sign-in for people");
    sandbox.enter_gitlab_job();
    let ran = sandbox.run(&format!("publish --workspace --index {}", served.url));
    ran.fails(5).says("does not support trusted publishing");
}

#[test]
fn login_asks_for_a_token_if_the_settings_cannot_be_read_anonymously() {
    let sandbox = Sandbox::new(&[], &[]);
    for status in [401, 403, 404, 400] {
        sandbox.server.intercept(move |_, _| Reply::status(status));
        sandbox.run("auth login {url}").fails(1).says("cannot prompt for the token");
    }
}
