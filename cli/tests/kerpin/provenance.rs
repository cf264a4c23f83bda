//! Tests that a locked project keeps its origin index, which prevents dependency confusion.

use insta::assert_snapshot;

use crate::support::*;

const LOCK: &str = "app/sysand-lock.toml";
const CONFIG: &str = "app/sysand.toml";
const PRIVATE: [&str; 3] = ["acme/units 1.0.0", "acme/top 1.0.0; acme/inner", "acme/inner 1.0.0"];
const UNRELATED: [&str; 4] =
    ["acme/units 1.0.0", "acme/units 9.0.0", "acme/top 9.0.0", "acme/inner 9.0.0"];

/// Locks a project from a private index that only the lockfile names. The default index has
/// unrelated projects with the same names.
fn locked_from_private_index(layout: Layout) -> (Sandbox, Server) {
    let public = [unrelated_releases(&UNRELATED), releases(&["open/lib 1.0.0"])].concat();
    let sandbox = Sandbox::with(Layout::Tree, &public, &["acme/units"]);
    let private = sandbox.host("private", layout, &releases(&PRIVATE));
    sandbox.run(&format!("sync --index {}", private.url())).ok();
    private.take_lines();
    (sandbox, private)
}

fn take_down(server: &Server) {
    server.intercept(|_, _| Reply::status(403));
}

/// Returns the command's output, with each server's URL replaced by a placeholder.
fn with_placeholders(ran: Ran, servers: &[(&Server, &str)]) -> String {
    servers.iter().fold(ran.to_string(), |text, (server, name)| text.replace(&server.url(), name))
}

#[test]
fn every_command_finds_a_locked_project_in_its_origin_index() {
    for layout in Layout::ALL {
        let (sandbox, private) = locked_from_private_index(layout);
        let source = sandbox.source("units");
        for line in [
            "info version --set 0.2.0",
            "sync",
            "add open/lib",
            "update",
            "update units",
            "add acme/top",
            "lock --resolution lowest",
            "sync --reinstall --no-cache",
            "remove acme/top",
            "env install acme/top",
            "env install acme/units --allow-overwrite",
        ] {
            sandbox.run(line).ok().never_says("warning");
            assert!(!sandbox.has_unrelated_release(), "{layout:?}: {line}");
            assert_eq!(sandbox.source("units"), source, "{layout:?}: {line}");
        }
        for line in ["outdated", "info acme/units", "info acme/top", "search acme", "tree"] {
            sandbox.run(line).ok().never_says("9.0.0");
        }
        sandbox.run("clone acme/top --target ../cloned").ok();
        assert_eq!(sandbox.pins_in("cloned"), ["inner 1.0.0"]);
        assert!(sandbox.read("cloned/sysand-lock.toml").contains(&private.url()));
    }
}

#[test]
fn the_origin_index_is_recognized_as_a_directory_a_template_or_an_index_root() {
    for address in
        ["../private", "[P]/{path}", "[P]/{path_raw}?ref=main", "[P]/?ref=main", "[P]/front"]
    {
        for layout in [Layout::Tree, Layout::LegacyArchives] {
            let sandbox =
                Sandbox::with(Layout::Tree, &unrelated_releases(&UNRELATED), &["acme/units"]);
            let private = sandbox.host("private", layout, &releases(&PRIVATE));
            sandbox.write(
                "private/front/sysand-index-config.json",
                format!("{{\"index_root\": \"{}\"}}", private.url()),
            );
            let address = address.replace("[P]", &private.url());
            sandbox.run(&format!("lock --index {address}")).ok();
            sandbox.run("add acme/top").ok().never_says("warning");
            sandbox
                .run(&format!("sync --reinstall --no-cache --index {address}"))
                .ok()
                .never_says("mirror");
            sandbox.run(&format!("update --index {address}")).ok().says("up to date");
            assert!(!sandbox.has_unrelated_release(), "{address}");
        }
    }
}

#[test]
fn an_old_format_or_conflicted_lockfile_keeps_its_origin_index() {
    let (sandbox, private) = locked_from_private_index(Layout::LegacyArchives);
    let (current, url) = (sandbox.read(LOCK), sandbox.source("units")["remote_kpar"].clone());
    let earlier = format!(
        "lock_version = '0.2'\n[[project]]\nname = 'units'\nversion = '1.0.0'\nidentifiers = ['pkg:sysand/acme/units']\nsources = [{{ remote_kpar = {url} }}]\nchecksum = '{}'\n",
        release(PRIVATE[0]).project_digest()
    );
    for text in [&earlier, &format!("<<<<<<< ours\n{current}=======\n>>>>>>> theirs\n")] {
        sandbox.write(LOCK, text);
        sandbox.run("lock").ok();
        assert_eq!(sandbox.read(LOCK), current);
    }
    take_down(&private);
    sandbox.write(LOCK, &earlier);
    sandbox.run("lock --no-cache").fails(5).says("--switch-index");
    let mirror = sandbox.host("mirror", Layout::TreeWithoutDigests, &releases(&PRIVATE));
    sandbox
        .run(&format!("sync --index {}", mirror.url()))
        .ok()
        .says(&private.url())
        .says("switching");
    assert!(!sandbox.has_unrelated_release());
}

#[test]
fn an_unreachable_origin_index_is_reported_with_hints() {
    let (sandbox, private) = locked_from_private_index(Layout::Tree);
    let before = sandbox.tree("app");
    take_down(&private);
    assert_snapshot!(with_placeholders(sandbox.run("add open/lib --no-cache"), &[(&private, "[PRIVATE]")]), @"
    exit 5
    --- stderr
    error: `[PRIVATE]/sysand-index-config.json` returned 403 Forbidden
      `[URL]/` lists acme/units 1.0.0 with a different digest
      acme/units is locked from the index `[PRIVATE]/`, and no other index mirrors it

    hint: to log in to an index, run `kerpin auth login INDEX_URL`
    hint: to use environment variables instead, set `SYSAND_CRED_INDEX` to `[PRIVATE]/**` and `SYSAND_CRED_INDEX_BEARER_TOKEN` to a token
    hint: to use a password, set `SYSAND_CRED_INDEX_BASIC_USER` and `SYSAND_CRED_INDEX_BASIC_PASS` in place of the token
    hint: to use a mirror for this command, pass `--index URL`
    hint: to switch to a mirror permanently, run `kerpin lock --switch-index --index URL`
    hint: to switch to an index with other files, run `kerpin update --switch-index --index URL`
    ");
    for line in ["update", "outdated", "info acme/units", "sync --reinstall"] {
        sandbox
            .run(&format!("{line} --no-cache"))
            .fails(5)
            .says(&format!("the index `{}/`", private.url()))
            .says("lock --switch-index")
            .says("update --switch-index");
    }
    private.intercept(|_, _| Reply::ok("<html><body>Blocked by policy</body></html>"));
    sandbox
        .run("sync --reinstall --no-cache")
        .fails(5)
        .says("HTML page")
        .never_says("DigestMismatch");
    assert_eq!(sandbox.tree("app"), before);

    private.intercept(|_, reply| reply);
    sandbox.remove("private/acme/units");
    sandbox.run("update").fails(3).says("which no longer has it").says("--switch-index");
}

#[test]
fn a_mirror_is_used_without_querying_the_origin_index() {
    for flag in ["--index", "--default-index"] {
        let (sandbox, private) = locked_from_private_index(Layout::Tree);
        let mirror = sandbox.host("mirror", Layout::TreeWithExtras, &releases(&PRIVATE));
        let with_mirror =
            |line: &str| sandbox.run(&format!("{line} --no-cache {flag} {}", mirror.url())).ok();
        let before = sandbox.read(LOCK);
        with_mirror("sync --reinstall").says("Fetched acme/units 1.0.0");
        for line in ["update", "outdated", "info acme/units", "search acme"] {
            with_mirror(line).never_says("warning");
        }
        assert_eq!(sandbox.read(LOCK), before);
        with_mirror("add acme/top");
        assert!(
            sandbox.source("units")["index_kpar"].as_str().unwrap().starts_with(&private.url())
        );
        assert_eq!(private.take_lines(), [""; 0]);
    }
}

#[test]
fn a_project_missing_from_a_mirror_is_not_fetched_from_an_unrelated_index() {
    let (sandbox, private) = locked_from_private_index(Layout::Tree);
    let mirror = sandbox.host("mirror", Layout::Tree, &releases(&PRIVATE[..1]));
    sandbox.write(CONFIG, format!("[[index]]\nurl = '{}'\n", mirror.url()));
    sandbox.run("add acme/inner").ok();
    sandbox.run("remove acme/inner").ok();
    take_down(&private);
    sandbox.run("add acme/inner --no-cache").fails(5).says("does not list it");
    sandbox.run("add open/lib --no-cache").ok().says("so only its mirror");
    assert!(!sandbox.has_unrelated_release());
}

#[test]
fn the_origin_index_changes_only_on_request_and_the_switch_is_reported() {
    let (sandbox, private) = locked_from_private_index(Layout::Tree);
    let mirror = sandbox.host("mirror", Layout::Tree, &releases(&PRIVATE));
    let names = [(&private, "[PRIVATE]"), (&mirror, "[MIRROR]")];
    let before = sandbox.read(LOCK);
    take_down(&private);
    // `lock --switch-index` requires an index that has the same files.
    assert_snapshot!(with_placeholders(sandbox.run("lock --switch-index"), &names), @"
    exit 4
    --- stderr
    error: DigestMismatch: `[URL]/acme/units/1.0.0/project.kpar` does not have the expected `kpar_digest`
      expected sha256:69260caf25014e9aadb6fe92e75670782e7cf36315d03f12f74c3244fad44074
      found    sha256:8e0ff1f5cf3120c4b521a8b620741699cef2251c1aca8810d6e9c3d3f820bbbf
      no configured index has the locked files of acme/units 1.0.0
      `[URL]/` lists acme/units 1.0.0 with a different digest

    hint: to keep the project's current index, pass `--index [PRIVATE]/` after the other indexes
    hint: to switch to an index with other files, run `kerpin update acme/units --switch-index --index [URL]/`
    ");
    assert_eq!(sandbox.read(LOCK), before);
    assert_snapshot!(with_placeholders(sandbox.run(&format!("lock --switch-index --index {}", mirror.url())), &names), @"
    exit 0
    --- stderr
    Switching from the index `[PRIVATE]/` to the index `[MIRROR]/`: acme/units
    Locked 1 project
     ~ acme/units 1.0.0
    ");
    assert_eq!(sandbox.read(LOCK), before.replace(&private.url(), &mirror.url()));

    // `add --index` does not switch a project that is already locked.
    assert_snapshot!(with_placeholders(sandbox.run("add acme/units --index {url} --no-sync"), &names), @"
    exit 0
    --- stderr
    warning: acme/units is still locked from the index `[MIRROR]/`. To switch to `[URL]/`, run `kerpin update acme/units --switch-index --index [URL]/`
    Checked 1 project; the lockfile is up to date
    Added the dependency acme/units
    ");
    sandbox
        .run("add acme/units ^9 --index {url}")
        .fails(3)
        .says("`kerpin update acme/units --switch-index --index [URL]/`");
    // `update` does switch to an index that is named before the origin index.
    assert_snapshot!(with_placeholders(sandbox.run("outdated --index {url}"), &names), @"
    exit 0
    --- stdout
    Project     Locked  Allowed  Newest  Notes
    acme/units  1.0.0   9.0.0    9.0.0   `update` would fetch it from `[URL]/`, which comes before the index `[MIRROR]/`
    ");
    assert_snapshot!(with_placeholders(sandbox.run("update --index {url} --dry-run"), &names), @"
    exit 0
    --- stderr
    warning: switching from the index `[MIRROR]/` to the index `[URL]/`: acme/units
    Would lock 1 project
     ~ acme/units 1.0.0 -> 9.0.0
    ");
    sandbox.run("update --index-strategy merge").ok().says("up to date");
    sandbox.run("update --switch-index").ok().says("Switching from");
    assert_eq!(sandbox.pins(), ["units 9.0.0"]);
}

#[test]
fn the_public_index_is_not_queried_for_a_project_locked_from_another_index() {
    let (mut sandbox, private) = locked_from_private_index(Layout::Tree);
    // This proxy receives every request for the public index, and forwards nothing.
    let proxy = Server::new(|_| Reply::status(403));
    sandbox.set("HTTPS_PROXY", proxy.url());
    sandbox.set("SYSAND_DEFAULT_INDEX", "");
    for line in
        ["update", "outdated", "info acme/units", "add acme/top", "sync --reinstall --no-cache"]
    {
        sandbox.run(line).ok();
    }
    sandbox.run("add acme/units ^9").fails(3);
    take_down(&private);
    sandbox.run("update --no-cache").fails(5);
    sandbox.run("sync --reinstall --no-cache").fails(5);
    assert_eq!(proxy.take_lines(), [""; 0]);
    // Outside the project, a command does query the public index, so the proxy is in use.
    sandbox.run("info open/lib --no-cache -C ../home").fails(5);
    assert_ne!(proxy.take_lines(), [""; 0]);
}

#[test]
fn add_saves_the_new_dependencys_index_to_the_configuration() {
    let mut sandbox = Sandbox::new(&["open/lib 1.0.0"], &[]);
    let private = sandbox.host("private", Layout::Tree, &releases(&PRIVATE));
    let url = private.url();
    let unsaved = [
        format!("add open/lib --index {url}"),
        format!("add acme/units --index {url} --dry-run"),
        format!("add acme/units --index {url} --no-config"),
        format!("add acme/units --index {url} --no-lock"),
    ];
    for line in unsaved {
        sandbox.run(&line).ok();
        assert!(!sandbox.exists(CONFIG), "{line}");
    }

    // The index is saved once, without credentials, and with the file's line endings.
    sandbox.write(CONFIG, "# Ours.\r\n[[index]]\r\nurl = '../index'\r\n");
    let with_secret = url.replace("://", "://me:Sesame@");
    sandbox
        .run(&format!("add acme/top --index {with_secret}"))
        .ok()
        .says(&format!("Added the index `{url}/` to `sysand.toml`"))
        .says("were not saved")
        .never_says("Sesame");
    let saved = format!(
        "# Ours.\r\n[[index]]\r\nurl = '../index'\r\n\r\n[[index]]\r\nurl = \"{url}/\"\r\n"
    );
    assert_eq!(sandbox.read(CONFIG), saved);
    sandbox.run(&format!("add acme/inner --index {url}")).ok().never_says("Added the index");
    assert_eq!(sandbox.read(CONFIG), saved);

    // A relative path is saved as given. An index from an environment variable is not saved.
    for name in [CONFIG, LOCK] {
        sandbox.remove(name);
    }
    sandbox.run("add acme/units --index ../private").ok();
    assert_eq!(sandbox.read(CONFIG), "[[index]]\nurl = \"../private\"\n");
    sandbox.remove(CONFIG);
    sandbox.set("SYSAND_INDEX", "../private");
    sandbox.run("add acme/units ^1").ok();
    assert!(!sandbox.exists(CONFIG));
}

#[test]
fn a_publisher_assigned_to_an_index_is_looked_up_only_in_that_index() {
    let public = [
        unrelated_releases(&UNRELATED),
        unrelated_releases(&["acme/absent 1.0.0"]),
        releases(&["open/lib 1.0.0"]),
    ];
    let sandbox = Sandbox::with(Layout::Tree, &public.concat(), &["acme/units"]);
    sandbox.run("lock").ok();
    let private = sandbox.host("private", Layout::Tree, &releases(&PRIVATE));
    sandbox.write(
        CONFIG,
        format!("[[index]]\nurl = '{}'\ndefault = true\npublishers = ['Acme']\n", private.url()),
    );
    sandbox.server.take_lines();
    for line in ["lock", "sync --locked", "sync --frozen", "add open/lib"] {
        sandbox
            .run(line)
            .fails(6)
            .says("`publishers`")
            .says("kerpin update acme/units --switch-index");
    }
    sandbox.run("update acme/units --switch-index").ok();
    sandbox.remove(LOCK);
    sandbox.run("add acme/top open/lib --index {url}").ok();
    sandbox.run("add acme/absent").fails(3).says("`publishers`");
    sandbox.run("search acme").ok().never_says("absent").never_says("9.0.0");
    take_down(&private);
    sandbox.run("update").fails(5);
    sandbox.run("sync --reinstall --no-cache").fails(5);
    sandbox.run("sync --reinstall --no-cache --offline --index ../private,../index").ok();
    assert!(!sandbox.has_unrelated_release());
    assert!(sandbox.server.take_lines().iter().all(|line| !line.contains("acme")));

    sandbox.write(CONFIG, "[[index]]\nurl = '../private'\npublishers = ['acme/units']\n");
    sandbox.run("lock").fails(1).says("line 3").says("not the name of a publisher");
}

#[test]
fn a_project_locked_from_a_url_keeps_that_source_and_changes_only_on_update() {
    let sandbox = Sandbox::new(&["open/lib 1.0.0"], &[]);
    let files = Server::of_directory(sandbox.path("files"));
    let url = format!("{}/lib.kpar", files.url());
    let names = [(&files, "[FILES]")];
    sandbox.write("files/lib.kpar", release("acme/lib 1.0.0").kpar());
    take_down(&sandbox.server);
    assert_snapshot!(with_placeholders(sandbox.run(&format!("add {url}")), &names), @"
    exit 5
    --- stderr
    error: `[URL]/sysand-index-config.json` returned 403 Forbidden
      Kerpin looks for `[FILES]/lib.kpar` in the indexes before it tries the URL itself

    hint: to fetch the project directly from its URL, run `kerpin add [FILES]/lib.kpar --from-url [FILES]/lib.kpar`
    hint: or retry when the index is available, or pass `--no-index` to skip all indexes
    ");
    sandbox.run(&format!("add {url} --from-url {url} --dry-run")).ok();
    sandbox.server.intercept(|_, reply| reply);
    sandbox.run(&format!("add {url}")).ok();

    // An index that later lists the same IRI does not replace the URL.
    let unrelated =
        Release { id: url.clone(), ..unrelated_releases(&["acme/lib 9.0.0"]).remove(0) };
    sandbox.publish(Layout::Tree, &[unrelated, release("open/lib 1.0.0")]);
    sandbox.run("update").ok().says("up to date");
    // A change to the file at the URL is an error until the user runs `update`.
    sandbox.write("files/lib.kpar", release("acme/lib 1.1.0").kpar());
    for line in ["sync --reinstall --no-cache", "add open/lib --no-cache"] {
        sandbox
            .run(line)
            .fails(4)
            .says(&format!("if you expected this change, run `kerpin update {url}`"));
    }
    assert_snapshot!(with_placeholders(sandbox.run("outdated"), &names), @"
    exit 0
    --- stderr
    Skipped [FILES]/lib.kpar, because `[FILES]/lib.kpar` has no list of versions. Run `kerpin update [FILES]/lib.kpar` to lock its current contents
    Checked the indexes; every other project is at its newest version
    ");
    sandbox.run(&format!("update {url}")).ok();
    sandbox.run("sync").ok();
    assert_eq!(sandbox.pins(), ["lib 1.1.0"]);
}

#[test]
fn a_saved_index_is_added_last_unless_an_earlier_index_has_the_project() {
    let sandbox = Sandbox::new(&[], &[]);
    Layout::Tree
        .index(&[releases(&PRIVATE), unrelated_releases(&["third/lib 9.0.0"])].concat())
        .write(&sandbox.path("private"));
    Layout::Tree
        .index(&[unrelated_releases(&UNRELATED), releases(&["vendor/gear 1.0.0"])].concat())
        .write(&sandbox.path("vendor"));
    Layout::Tree.index(&releases(&["third/lib 1.0.0"])).write(&sandbox.path("third"));
    for line in [
        "add acme/units --index ../private",
        "add vendor/gear --index ../vendor",
        "add third/lib --index ../third",
    ] {
        sandbox.run(line).ok();
    }
    let expected =
        ["third", "private", "vendor"].map(|name| format!("[[index]]\nurl = \"../{name}\"\n"));
    assert_eq!(sandbox.read(CONFIG), expected.join("\n"));
    sandbox.run("update").ok().says("up to date");
}

#[test]
fn a_conflict_is_not_resolved_with_a_release_from_an_unrelated_index() {
    let sandbox = Sandbox::with(Layout::Tree, &unrelated_releases(&["acme/top 1.9.0"]), &[]);
    let published = ["acme/top 1.0.0; acme/units ^1", "acme/units 1.0.0", "acme/units 2.0.0"];
    Layout::Tree.index(&releases(&published)).write(&sandbox.path("private"));
    sandbox.run("add acme/top --index ../private").ok();
    sandbox.run("add acme/units@2").fails(3).never_says("[URL]");
    sandbox.run("add acme/units@2 --index-strategy merge").fails(3);
}

#[test]
fn an_outdated_mirror_does_not_downgrade_a_locked_version() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0", "acme/units 1.2.0"], &["acme/units"]);
    Layout::Tree.index(&releases(&PRIVATE[..1])).write(&sandbox.path("mirror"));
    sandbox.run("lock").ok();
    sandbox.run("update --index ../mirror").ok().says("up to date");
    sandbox.run("update units --precise 1.0.0").ok();
    sandbox.run("update units --precise 1.2.0 --index ../mirror").fails(3).says("a mirror of");
}

#[test]
fn removing_an_override_warns_and_names_the_index_that_replaces_it() {
    let (sandbox, _private) = locked_from_private_index(Layout::Tree);
    release(PRIVATE[0]).files().write(&sandbox.path("units"));
    sandbox.run("add acme/units --as-editable ../units").ok();
    sandbox.remove(CONFIG);
    sandbox
        .run("lock --dry-run")
        .ok()
        .says("warning: acme/units now comes from the index `[URL]/`, instead of `[ROOT]/units`");
}
