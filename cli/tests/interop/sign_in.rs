//! Tests how people sign in, on the website and with `kerpin auth login`.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Stdio};

use insta::assert_snapshot;
use serde_json::{Value, json};

use crate::backends::Kind;
use crate::browser::visit;
use crate::identity::{Browser, CLIENT_SECRET, Company, engineer, post};
use crate::support::access::bearer;
use crate::support::*;

const CALLBACK: &str = "/v1/oidc/callback?";

fn supplier(is_verified: bool) -> Value {
    json!({"sub": "s1", "email": "buyer@supplier.example", "email_verified": is_verified})
}

/// Returns the status of a page of a failed sign-in, and the reason that the page gives.
fn failure(page: &Received) -> String {
    let text = page.text();
    let reason = text.split_once("Reason: ").unwrap_or_else(|| panic!("{text}")).1;
    format!("{} {}", page.status, reason.split_once(".</p>").unwrap().0)
}

impl Company {
    fn login_url(&self) -> String {
        format!("{}/v1/oidc/login", self.served.url)
    }

    /// Starts `auth login`, and returns it with the last word of its prompt: a link or a code.
    fn start_login(&self, flags: &str, browser: &str) -> (Child, String) {
        let mut command =
            self.sandbox().command(format!("auth login {} {flags}", self.served.url).trim());
        command.env("BROWSER", browser).stdout(Stdio::piped()).stderr(Stdio::piped());
        let (mut child, mut prompt) = (command.spawn().unwrap(), String::new());
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut prompt).unwrap();
        assert!(prompt.starts_with("To sign in"), "{:?}", child.wait_with_output());
        (child, prompt.split_whitespace().last().unwrap().to_owned())
    }

    fn finish(&self, login: Child) -> Ran {
        self.sandbox().ran(&login.wait_with_output().unwrap())
    }

    fn log_in(&self, account: Value) -> Ran {
        self.provider.control("account", account);
        let (login, link) = self.start_login("", "true");
        assert_eq!(Browser::default().visit(&link).1.status, 200);
        self.finish(login)
    }

    /// Signs in as `account`, and returns the token that `auth login` has stored.
    fn token_of(&self, account: Value) -> String {
        self.log_in(account).ok();
        let files =
            self.sandbox().tree("home").0.into_values().map(|it| String::from_utf8(it).unwrap());
        let text: String = files.collect();
        text[text.find("kerpin_").unwrap()..].split('"').next().unwrap().to_owned()
    }
}

#[test]
fn a_real_browser_signs_in_and_returns_to_its_page() {
    let company = Company::new();
    let (sandbox, page) = (company.sandbox(), format!("{}/acme/secret/", company.served.url));
    let refused = visit(sandbox, &[json!({"url": page})]).remove(0).html;
    let link = refused.split("class=\"button\" href=\"").nth(1).unwrap().split('"').next().unwrap();
    company.provider.control("account", engineer(&["pwd"]));
    let shown = visit(sandbox, &[json!({"url": link})]).remove(0).html;
    assert!(
        shown.contains("<title>acme/secret · ")
            && shown.contains("<span>Test Engineer</span><button>Sign out"),
        "{shown}"
    );
}

#[test]
fn signing_out_ends_the_session_on_the_server() {
    let company = Company::new();
    let (url, mut browser) = (&company.served.url, Browser::default());
    company.provider.control("account", engineer(&["pwd"]));
    let callback = browser.follow_until(&company.login_url(), CALLBACK);
    let cookies = browser.send("GET", &callback).headers["set-cookie"].clone();
    assert!(cookies.ends_with("; Max-Age=28800; Path=/; HttpOnly; SameSite=Lax"), "{cookies}");

    // A form on another site sends no cookie, and must not delete the cookie either.
    let logout = format!("{url}/v1/oidc/logout");
    assert!(!Browser::default().send("POST", &logout).headers.contains_key("set-cookie"));
    let mut thief = browser.clone();
    assert_eq!(thief.send("GET", &format!("{url}/")).status, 200);
    assert_eq!(browser.send("POST", &logout).status, 303);
    for browser in [&mut browser, &mut thief] {
        let page = browser.send("GET", &format!("{url}/"));
        assert!(page.status == 401 && page.text().contains("Sign in with your company account"));
        assert!(!page.headers["www-authenticate"].contains("Basic"));
    }
    let prompt = browser.send("GET", &format!("{url}/?sign-in=token"));
    assert!(prompt.headers["www-authenticate"].contains("Basic"));
}

#[test]
fn each_signed_in_caller_gets_the_expected_status_on_each_route() {
    let company = Company::new();
    let job = |is_reusable: bool| {
        let body = json!({"token": company.job_token(json!({})), "reusable": is_reusable});
        bearer(post(&company.served, "/v1/oidc/token", body).json()["token"].as_str().unwrap())
    };
    let cookie = company.browser_of(engineer(&["otp"])).cookie_header();
    let cookie_secret = cookie[cookie.find("=kerpin_").unwrap() + 1..].split(';').next().unwrap();
    let token = company.token_command("create --publisher acme").ok().stdout.trim().to_owned();
    let cookie_with_token = cookie.replace(cookie_secret, &token);
    let callers = [
        ("nobody", String::new()),
        ("staff", bearer(&company.token_of(engineer(&["pwd"])))),
        ("staff-mfa", bearer(&company.token_of(engineer(&["pwd", "otp"])))),
        ("supplier", bearer(&company.token_of(supplier(true)))),
        ("cookie", cookie.clone()),
        ("supplier-cookie", company.browser_of(supplier(true)).cookie_header()),
        ("cookie-as-token", bearer(cookie_secret)),
        ("token-as-cookie", cookie_with_token),
        ("job", job(true)),
        ("one-upload", job(false)),
        ("identity-token", bearer(&company.job_token(json!({})))),
    ];
    assert_snapshot!(company.sandbox().access_table(&company.served, &callers));
    let settings = company.served.get("/sysand-index-config.json").json();
    assert_eq!(
        settings,
        json!({"api_root": format!("{}/", company.served.url), "project_digests": true, "sign_in": ["ci", "people"]})
    );
}

#[test]
fn a_person_whom_no_rule_matches_is_told_why() {
    let company = Company::new();
    let mut reasons = Vec::new();
    for account in [
        json!({"sub": "u2", "groups": ["sales", "<b>"]}),
        supplier(false),
        json!({"sub": "u3", "groups": ["auditors"], "acr": "bronze"}),
        json!({}),
    ] {
        company.provider.control("account", account);
        reasons.push(failure(&Browser::default().visit(&company.login_url()).1));
    }
    assert_snapshot!(reasons.join("\n"));
    company.token_command("list --sessions").ok().says("Nobody is signed in");
    company.browser_of(json!({"sub": "u3", "groups": ["auditors"], "acr": "gold"}));
    wait_for(|| {
        company.sandbox().read("serve.log").find("refused GET /v1/oidc/callback: u2 has no access")
    });
}

#[test]
fn a_forged_state_or_a_stolen_code_signs_nobody_in() {
    let company = Company::new();
    company.provider.control("account", engineer(&["pwd"]));
    let (mut attacker, mut victim) = (Browser::default(), Browser::default());
    let [attackers, victims] =
        [&mut attacker, &mut victim].map(|it| it.follow_until(&company.login_url(), CALLBACK));
    let parameter = |url: &str, name: &str| {
        url.split(&format!("{name}=")).nth(1).unwrap().split('&').next().unwrap().to_owned()
    };
    let not_started =
        "400 this sign-in was not started in this browser, or took more than 10 minutes";
    assert_eq!(failure(&Browser::default().send("GET", &attackers)), not_started);
    for forged in [
        attackers.clone(),
        victims.replace("state=", "state=x"),
        victims.replace("state=", "other="),
    ] {
        assert_eq!(failure(&victim.send("GET", &forged)), not_started);
    }
    // The attacker's own state is valid, but the attacker's verifier does not fit the stolen code.
    let stolen = attackers.replace(&parameter(&attackers, "code"), &parameter(&victims, "code"));
    assert!(
        failure(&attacker.send("GET", &stolen))
            .contains("403 the identity provider refused the sign-in with <code>invalid_grant")
    );
    company.token_command("list --sessions").ok().says("Nobody is signed in");
}

#[test]
fn a_sign_in_never_redirects_to_another_site() {
    let company = Company::new();
    company.provider.control("account", engineer(&["pwd"]));
    for (next, expected) in [
        ("acme/open/%3Fq%3D1", "acme/open/?q=1"),
        ("https://other.example/", ""),
        ("//other.example/", ""),
        ("%2F%5Cother.example", ""),
        ("%0D%0ALocation:%20//other.example", ""),
    ] {
        let mut browser = Browser::default();
        let callback =
            browser.follow_until(&format!("{}?next={next}", company.login_url()), CALLBACK);
        assert_eq!(
            browser.send("GET", &callback).headers["location"],
            format!("{}/{expected}", company.served.url)
        );
    }
    let link = format!("{}?port=1@other.example&challenge=a&state=b", company.login_url());
    assert_eq!(Browser::default().send("GET", &link).status, 400);
}

#[test]
fn an_invalid_id_token_signs_nobody_in() {
    let company = Company::new();
    company.provider.control("account", engineer(&["pwd"]));
    let mut reasons = Vec::new();
    for tampering in [
        json!({"claims": {"iss": "https://other.example"}}),
        json!({"claims": {"aud": "other"}}),
        json!({"claims": {"aud": ["kerpin", "other"], "azp": "other"}}),
        json!({"claims": {"nonce": "other"}}),
        json!({"claims": {"nonce": null}}),
        json!({"claims": {"exp": 1_000_000}}),
        json!({"alg": "HS256"}),
        json!({"alg": "none"}),
        json!({"foreign_key": true}),
    ] {
        company.provider.control("tamper", tampering.clone());
        reasons.push(format!(
            "{tampering}\n  {}",
            failure(&Browser::default().visit(&company.login_url()).1)
        ));
    }
    assert_snapshot!(reasons.join("\n").replace(&company.provider.url, "[ISSUER]"));
    company.provider.control("rotate", json!({}));
    company.browser_of(engineer(&["pwd"]));
}

#[test]
fn a_person_publishes_after_a_sign_in_with_a_second_factor() {
    let company = Company::new();
    let (sandbox, url) = (company.sandbox(), &company.served.url);
    sandbox.write_archives(&releases(&["acme/new 1.0.0"]));
    let publish = format!("publish ../kpars/new-1.0.0.kpar --index {url}");
    sandbox.uses(&[]);
    let login = format!("run `kerpin auth login {url}/`");
    for command in ["search acme", "add acme/open"] {
        sandbox
            .run(&format!("{command} --default-index {url}"))
            .fails(5)
            .says(&login)
            .never_says("warning")
            .never_says("password");
    }
    company
        .log_in(engineer(&["pwd"]))
        .ok()
        .says("as Test Engineer")
        .says("it expires at")
        .says("second factor");
    sandbox.uses(&["acme/secret"]);
    sandbox.run(&format!("sync --default-index {url}")).ok();
    sandbox.run(&publish).fails(5).says("sign in again with a second factor");

    let token = company.token_of(engineer(&["pwd", "mfa"]));
    sandbox.run(&publish).ok();
    assert_eq!(
        company.last_actor(),
        json!({"type": "person", "name": "Test Engineer", "id": "u1", "issuer": company.provider.url})
    );
    let mode = sandbox.path("tokens.toml.sessions.json").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o077, 0);
    for name in ["serve.log", "served/.kerpin/log/000000.jsonl", "tokens.toml.sessions.json"] {
        let text = sandbox.read(name);
        assert!([&token[15..], CLIENT_SECRET, "eyJ"].iter().all(|it| !text.contains(it)), "{text}");
        assert_eq!(text.contains("engineer@acme.example"), name.contains("sessions"));
    }

    assert!(company.token_command("list --sessions").ok().stdout.contains("engineer@acme.example"));
    company.token_command("revoke u1").fails(1).says("add `--sessions`");
    company.token_command("revoke --sessions Engineer@acme.example").ok().says("2 sessions");
    wait_for(|| {
        (company.served.call("GET /index.json", &bearer(&token)).status == 401).then_some(())
    });
    sandbox.run(&format!("auth whoami {url}")).fails(5).says(&login);
    // The rejected token must not prevent a new sign-in.
    company.log_in(engineer(&["pwd"])).ok();
}

#[test]
fn the_command_opens_the_browser_and_accepts_only_its_own_redirect() {
    let company = Company::new();
    let (sandbox, script) = (company.sandbox(), company.sandbox().path("browser"));
    sandbox.write("browser", "#!/bin/sh\nprintf %s \"$1\" > ../link.tmp; mv ../link.tmp ../link\n");
    std::fs::set_permissions(&script, std::fs::Permissions::from_mode(0o755)).unwrap();
    company.provider.control("account", engineer(&["pwd"]));
    let (login, link) = company.start_login("", script.to_str().unwrap());
    assert_eq!(wait_for(|| std::fs::read_to_string(sandbox.path("link")).ok()), link);

    let mut browser = Browser::default();
    let redirect = browser.follow_until(&link, "/?state=");
    assert_eq!(browser.send("GET", &redirect.replace("state=", "state=x")).status, 400);
    assert_eq!(browser.send("GET", &redirect.replace("iss=http", "iss=https")).status, 200);
    company.finish(login).fails(5).says("signed in to an index other than");
    company.log_in(json!({})).fails(5).says("access_denied");
    sandbox.run("auth status").ok().says("No credentials");
}

#[test]
fn an_index_cannot_get_a_token_for_another_index_by_naming_its_api() {
    let company = Company::new();
    let sandbox = company.sandbox();
    let settings = json!({"api_root": format!("{}/", company.served.url), "sign_in": ["people"]});
    sandbox.write("index/sysand-index-config.json", settings.to_string());
    for line in ["auth login {url}", "auth login {url} --device-code"] {
        sandbox
            .run(line)
            .fails(1)
            .says("sends its users to another address")
            .never_says("To sign in");
    }
}

#[test]
fn a_device_code_works_without_a_browser_and_without_a_client_secret() {
    let mut company = Company::with(Kind::Directory, &[("\"kerpin\"", "\"kerpin-public\"")]);
    company.backend.sandbox.set("KERPIN_OIDC_CLIENT_SECRET", "");
    company.served = company.restarted();
    let pending = post(&company.served, "/v1/oidc/device", json!({})).json();
    assert_eq!(
        post(&company.served, "/v1/oidc/session", json!({"device_code": pending["device_code"]}))
            .status,
        202
    );

    // Without a browser, the command selects a device code by itself.
    let logins = [company.start_login("", ""), company.start_login("--device-code", "true")];
    for ((_, code), account) in logins.iter().zip([supplier(true), json!({})]) {
        company.provider.control("account", account);
        company.provider.control("approve", json!({"user_code": code}));
    }
    let [approved, denied] = logins.map(|(login, _)| company.finish(login));
    approved.ok().says("as buyer@…");
    denied.fails(5).says("access_denied");
    let search =
        company.sandbox().run(&format!("search acme --default-index {}", company.served.url));
    let found = search.ok().stdout;
    assert!(found.contains("acme/open") && !found.contains("acme/secret"), "{found}");
}

#[test]
fn a_session_ends_after_its_lifetime_and_a_removed_person_gets_no_new_session() {
    let company = Company::with(Kind::Directory, &[("client_id", "lifetime = '4s'\nclient_id")]);
    let mut browser = company.browser_of(engineer(&["pwd"]));
    company.provider.control("account", json!({}));
    wait_for(|| {
        (browser.send("GET", &format!("{}/", company.served.url)).status == 401).then_some(())
    });
    assert!(failure(&browser.visit(&company.login_url()).1).contains("access_denied"));
}

#[test]
fn a_session_has_the_rights_of_the_current_rules() {
    let mut company = Company::new();
    let token = bearer(&company.token_of(supplier(true)));
    for (from, to, expected) in [
        ("read = \"acme/open\"", "read = \"acme/secret\"", [404, 200]),
        ("supplier.example", "other.example", [401, 401]),
    ] {
        company.sandbox().replace("oidc.toml", from, to);
        company.served = company.restarted();
        let status =
            |name| company.served.call(&format!("GET /acme/{name}/versions.json"), &token).status;
        assert_eq!(["open", "secret"].map(status), expected);
    }
}

#[test]
fn a_provider_that_is_down_stops_only_new_sign_ins() {
    let company = Company::new();
    let (mut signed_in, mut late) = (company.browser_of(engineer(&["pwd"])), Browser::default());
    let callback = late.follow_until(&company.login_url(), CALLBACK);
    company.provider.control("outage", json!({"down": true}));
    let second = company.second_server();
    let token = company.job_token(json!({}));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            assert_eq!(post(&second, "/v1/oidc/token", json!({"token": token})).status, 503)
        });
        assert_eq!(signed_in.send("GET", &format!("{}/", second.url)).status, 200);
        assert!(
            failure(&late.send("GET", &callback))
                .starts_with("503 the server cannot use the identity provider")
        );
    });
    wait_for(|| company.sandbox().read("second.log").find("warning: nobody can sign in with"));
    company.provider.control("outage", json!({"down": false}));
    assert_eq!(post(&second, "/v1/oidc/token", json!({"token": token})).status, 200);
}

#[test]
fn servers_on_a_bucket_share_sign_ins_sessions_and_sign_outs() {
    let company = Company::with(Kind::S3, &[]);
    let (first, second, mut browser) =
        (&company.served, company.second_server(), Browser::default());
    company.provider.control("account", engineer(&["pwd"]));
    let callback = browser.follow_until(&company.login_url(), CALLBACK);
    assert_eq!(browser.send("GET", &callback.replace(&first.url, &second.url)).status, 303);
    let cookie = browser.cookie_header();
    assert_eq!([first, &second].map(|it| it.call("GET /acme/secret/", &cookie).status), [200, 200]);
    browser.send("POST", &format!("{}/v1/oidc/logout", second.url));
    wait_for(|| (first.call("GET /acme/secret/", &cookie).status == 401).then_some(()));

    let supplier = company.token_command("create --read acme/open").ok().stdout;
    for served in [first, &second] {
        let status = |name| {
            served.call(&format!("GET /acme/{name}/versions.json"), &bearer(supplier.trim())).status
        };
        assert_eq!(["open", "secret"].map(status), [200, 404]);
    }
}
