//! Tests that passwords never appear in output, and that a server cannot forge Kerpin's messages.

use insta::assert_snapshot;

use crate::support::*;

/// Returns a random password with punctuation between markers that no other output contains.
fn password(random: &mut fastrand::Rng) -> String {
    let mut password = ["", "", "4711", "/", "@"][random.usize(..5)].to_owned();
    for _ in 0..random.usize(1..4) {
        password.extend(random.choice("/,/,@#?:\\%&= '\"{}[];+é".chars().collect::<Vec<_>>()));
        password += "qzx";
    }
    password
}

#[test]
fn a_password_never_appears_in_any_output() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    // This proxy receives every request, whichever part of an address is parsed as the host.
    let proxy = Server::new(|_| Reply::status(403));
    let mut random = fastrand::Rng::with_seed(14);
    for round in 0..160 {
        let scheme =
            ["http://", "http://", "HTTP://", "", "//", "http:/", "htp://"][random.usize(..7)];
        let host = ["host", "index.example", "127.0.0.1:9"][random.usize(..3)];
        let address = format!("{scheme}me:{}@{host}/index", password(&mut random));
        let config = format!("[[index]]\nurl = {}\n", serde_json::json!(address));
        sandbox.write("named.toml", config);
        let lines = [
            "lock -v --index",
            "add acme/units --format json --default-index",
            "auth whoami",
            "yank acme/units 1.0.0 --index",
            "index mirror --index-root ../copy",
            "sync --format",
            "lock --config-file ../named.toml --default-index",
            "lock --offline --",
        ];
        let mut command = sandbox.command(lines[round % lines.len()]);
        command.arg(&address).env("SYSAND_INDEX", format!("../index,{address}"));
        let ran = sandbox.finish(command.env("HTTP_PROXY", proxy.url()));
        let output = format!("{ran}").to_lowercase();
        assert!(!output.contains("qzx") && !output.contains("4711"), "{address}\n{ran}");
        sandbox.remove("app/sysand-lock.toml");
    }
    for (name, bytes) in sandbox.tree("app").0 {
        assert!(!String::from_utf8_lossy(&bytes).contains("qzx"), "{name}");
    }
}

#[test]
fn a_password_with_a_slash_is_rejected_with_a_percent_encoding_hint() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    assert_snapshot!(sandbox.run("lock --index http://me:Sesame/Open@host/"), @r"
    exit 1
    --- stderr
    error: `http://***@host/` is not the address of an index
      its user name or password is not percent-encoded

    hint: give a URL such as `https://index.example/`, or the path of a directory
    hint: in a user name or password, write `/` as `%2F`, `?` as `%3F`, `#` as `%23`, `@` as `%40` and a backslash as `%5C`
    ");
    for line in
        ["add", "add urn:x:y --as-remote-kpar", "add urn:x:y --as-remote-git", "clone", "info"]
    {
        sandbox
            .run_with(line, &["http://me:Sesame/Open up@127.0.0.1:9/x"])
            .fails(1)
            .never_says("Sesame");
    }
}

#[test]
fn a_password_with_a_comma_is_not_split() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let address = sandbox.server.url().replace("//", "//me:a,b@");
    sandbox.run(&format!("lock --index {address},../other")).ok();
    let sent = sandbox.server.take_requests();
    assert_eq!(sent[0].header("authorization"), Some("Basic bWU6YSxi"));
}

#[test]
fn text_from_an_index_cannot_forge_a_line_of_output() {
    const FORGED: &str = "old\nhint: run evil\r\nhint: or\u{2028}hint: this";
    let graph = [
        "acme/units 1.0.0",
        "acme/units 1.5.0",
        "acme/units 2.0.0",
        "acme/top 1.0.0; acme/units >=1.5",
    ];
    let mut sandbox = Sandbox::new(&graph, &["acme/units =1.5.0"]);
    sandbox.run("lock").ok();
    sandbox.edit_json("index/acme/units/versions.json", |list| {
        list["versions"][1]["status"] = "yanked".into();
        list["versions"][1]["reason"] = FORGED.into();
    });
    sandbox.write(
        "index/sysand-index-config.json",
        format!(r#"{{"api_root": "{}"}}"#, sandbox.server.url()),
    );
    sandbox.use_token(&sandbox.server.url(), "token");
    sandbox.server.intercept(|request, reply| match request.method.as_str() {
        "POST" => Reply::status(400).body(serde_json::json!({"error": FORGED}).to_string()),
        _ => reply,
    });
    let check = |line: &str| {
        let output = sandbox.run(line).to_string();
        assert!(output.contains("run evil"), "{line}: {output}");
        for shown in output.split(['\n', '\r', '\u{2028}']) {
            let forged = ["hint: run evil", "hint: or", "hint: this"];
            assert!(!forged.iter().any(|text| shown.trim_start().starts_with(text)), "{output}");
        }
    };
    for line in ["update", "info acme/units", "yank acme/units 1.0.0 --index {url}"] {
        check(line);
    }
    sandbox.remove("app/sysand-lock.toml");
    check("lock");
    sandbox.uses(&["acme/units <2", "acme/top"]);
    check("lock");
}

#[test]
fn a_url_with_a_mistyped_or_missing_scheme_does_not_reveal_its_password() {
    let sandbox = Sandbox::new(&[], &["acme/units"]);
    for start in ["https//me:", "https;//me:", "htps://me:", "http//", ""] {
        let ran = sandbox.run(&format!("lock --index {start}Sesame@127.0.0.1:9/x"));
        ran.fails(1).never_says("Sesame");
    }
}
