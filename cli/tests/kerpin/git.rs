//! Tests git sources: tags, branches, subdirectories, and which files are read from a commit.

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

const MODEL: &str = "app/.sysand/lib/lib_1.0.0/model.sysml";

impl Sandbox {
    /// Commits `version` of `urn:x:lib` to `directory` in `repo/`, and returns the commit hash.
    fn commit_lib(&self, directory: &str, version: &str) -> String {
        release(&format!("urn:x:lib {version}"))
            .files()
            .write(&self.path(&format!("repo/{directory}")));
        self.commit("repo")
    }

    fn add_lib(&self, flags: &str) -> Ran {
        let line = format!("add urn:x:lib --as-remote-git {} {flags}", self.file_url("repo"));
        let mut ran = self.run(line.trim());
        ran.stderr = ran.stderr.replace(&self.file_url("repo"), "[REPO]");
        ran
    }

    /// Adds `file`, without a checksum, to the `.meta.json` of the project in `directory`.
    fn list_model(&self, directory: &str, file: &str) {
        self.edit_json(&format!("{directory}/.meta.json"), |meta| {
            meta["checksum"][file] = json!({"value": "", "algorithm": "NONE"})
        });
    }
}

#[test]
fn a_tag_branch_or_rev_selects_the_commit_in_sha1_and_sha256_repositories() {
    for format in ["sha1", "sha256"] {
        let sandbox = Sandbox::new(&[], &[]);
        sandbox.git(".", &format!("init -q -b main --object-format={format} repo"));
        let first = sandbox.commit_lib("models/lib", "1.0.0");
        sandbox.git("repo", "tag -a -m release v1");
        let second = sandbox.commit_lib("models/lib", "2.0.0");
        // A branch with the same name as the tag must not be confused with the tag.
        sandbox.git("repo", "branch v1");
        let third = sandbox.commit_lib("models/lib", "3.0.0");

        sandbox.add_lib("--subdirectory models\\lib/").ok();
        assert_eq!(sandbox.source("lib")["git_commit"], third);
        for (key, name, commit) in [
            ("tag", "v1", &first),
            ("branch", "v1", &second),
            ("rev", &first, &first),
            ("rev", &second[..8], &second),
            ("rev", "refs/heads/main", &third),
        ] {
            sandbox.run(&format!("add urn:x:lib --{key} {name}")).ok();
            let mut source = json!({"remote_git": sandbox.file_url("repo"), key: name, "subdirectory": "models/lib"});
            assert_eq!(sandbox.toml("app/sysand.toml")["project"][0]["sources"], json!([source]));
            source["git_commit"] = json!(commit);
            assert_eq!(sandbox.source("lib"), source);
            sandbox.run("sync --locked --no-cache --reinstall").ok();
        }
    }
}

#[test]
fn only_update_follows_a_moved_tag_and_editing_the_tag_makes_the_lockfile_stale() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    sandbox.commit_lib(".", "1.0.0");
    sandbox.git("repo", "tag stable");
    sandbox.git("repo", "tag old");
    sandbox.add_lib("--tag stable").ok();
    sandbox.commit_lib(".", "2.0.0");
    sandbox.git("repo", "tag -f stable");
    sandbox.run("add acme/units --no-cache").ok();
    assert_eq!(sandbox.installed(), ["acme-units_1.0.0", "lib_1.0.0"]);
    sandbox.run("update urn:x:lib").ok().says("1.0.0 -> 2.0.0");

    sandbox.replace("app/sysand.toml", "stable", "old");
    sandbox.run("sync --locked").fails(6).says("the source of urn:x:lib has changed");
    let synced = sandbox.run("sync --format json").ok();
    assert!(synced.stdout.contains("1.0.0") && sandbox.exists(MODEL));
    assert!(sandbox.run("export").ok().stdout.contains("kerpin:git_tag"));
}

#[test]
fn two_subdirectories_of_one_commit_are_separate_projects() {
    let sandbox = Sandbox::new(&[], &[]);
    for directory in ["a", "b"] {
        release("urn:x:lib 1.0.0")
            .with_model("which.sysml", format!("// {directory}"))
            .files()
            .write(&sandbox.path(&format!("repo/{directory}")));
    }
    sandbox.commit("repo");
    for directory in ["a", "b"] {
        sandbox.add_lib(&format!("--subdirectory {directory}")).ok();
        assert_eq!(
            sandbox.read("app/.sysand/lib/lib_1.0.0/which.sysml"),
            format!("// {directory}")
        );
    }
}

#[test]
fn an_invalid_git_reference_or_subdirectory_is_reported_with_suggestions() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    sandbox.git(".", "init -q -b main repo");
    sandbox.add_lib("").fails(1).says("has no default branch");
    sandbox.commit_lib("models/lib", "1.0.0");
    sandbox.git("repo", "tag v1.0.0");
    assert_snapshot!(sandbox.add_lib("--tag v1.0.0"), @"
    exit 1
    --- stderr
    error: `[REPO]` at the tag `v1.0.0` has no `.project.json` at its root
      there is a project in `models/lib`

    hint: pass the directory to `kerpin add` with `--subdirectory`, or set `subdirectory` in `sysand.toml`
    ");
    sandbox
        .add_lib("--tag 1.0.0")
        .fails(1)
        .says("has no tag `1.0.0`")
        .says("did you mean `v1.0.0`?");
    sandbox.add_lib("--tag main").fails(1).says("`main` is a branch");
    sandbox.add_lib("--rev abcdef12").fails(1).says("has no rev `abcdef12`");
    sandbox.add_lib("--subdirectory ../lib").fails(1).says("points outside its directory");
    for name in ["--upload-pack=x", "a:b", "main~1", "*", ""] {
        sandbox.add_lib(&format!("--rev={name}")).fails(1).says("is not a valid name");
    }
    sandbox.run("add acme/units --tag v1").fails(1).says("does not come from git");
    sandbox
        .run("add urn:x:y --from-url git@127.0.0.1:a/b.git")
        .fails(1)
        .says("write `ssh://git@127.0.0.1/a/b.git`");
    assert!(!sandbox.exists("app/sysand.toml"));

    // The remaining cases have invalid or unknown keys in `sysand.toml`.
    let with_keys = |keys: &str| {
        sandbox.write(
            "app/sysand.toml",
            format!("[[project]]\nidentifiers = ['urn:x:y']\nsources = [{{ {keys} }}]"),
        );
        sandbox.run("lock")
    };
    with_keys("remote_git = 'file:///x', tag = 'a', rev = 'b'")
        .fails(1)
        .says("both `tag` and `rev`");
    with_keys("remote_git = 'file:///x', tag = 1.0")
        .fails(1)
        .says("line 3")
        .says("put the value in quotes");
    with_keys("remote_git = 'file:///x', git_commit = 'a'").ok().says("did you mean `rev`?");
    with_keys("remote_kpar = 'http://127.0.0.1:9/x', tag = 'a'").ok().says("`tag` is ignored");
}

#[test]
fn the_repository_gitattributes_apply_but_the_user_git_config_does_not() {
    let sandbox = Sandbox::new(&[], &[]);
    let lib = release("urn:x:lib 1.0.0")
        .with_model("windows.sysml", "a\r\n")
        .with_model("crlf.sysml", "a\r\nb\r\n")
        .with_model("older.sysml", "a\nb\n");
    lib.files().write(&sandbox.path("repo/lib"));
    for file in ["native.sysml", "plain.sysml"] {
        sandbox.write(&format!("repo/lib/{file}"), "a\nb\n");
        sandbox.list_model("repo/lib", file);
    }
    sandbox.write(
        "repo/.gitattributes",
        "crlf.sysml eol=crlf\nolder.sysml eol=crlf\nnative.sysml text\nwindows.sysml text=auto\n* filter=shout\n",
    );
    sandbox.commit("repo");
    sandbox.write("home/attributes", "* eol=crlf\n");
    sandbox.write(
        "home/.gitconfig",
        "[core]\nautocrlf = true\neol = crlf\nattributesFile = ~/attributes\n\
         [init]\ndefaultObjectFormat = sha256\n[filter \"shout\"]\nsmudge = tr a-z A-Z\nrequired = true\n",
    );
    sandbox.add_lib("--subdirectory lib").ok();
    let installed = ["crlf", "older", "native", "plain"]
        .map(|name| sandbox.read(&MODEL.replace("model", name)));
    assert_eq!(installed, ["a\r\nb\r\n", "a\nb\n", "a\nb\n", "a\nb\n"]);
}

#[test]
fn a_model_file_in_a_submodule_git_lfs_or_git_crypt_is_rejected_by_name() {
    let sandbox = Sandbox::new(&[], &[]);
    let commit = sandbox.commit_lib(".", "1.0.0");
    let pointer = format!(
        "version https://git-lfs.github.com/spec/v1\noid sha256:{}\nsize 3\n",
        sha256(b"big")
    );
    sandbox.write("repo/README.md", &pointer);
    sandbox.commit("repo");
    sandbox
        .add_lib("")
        .ok()
        .says("skipping a documentation file: `README.md` of `[REPO]` is stored in Git LFS");
    assert!(!sandbox.exists("app/.sysand/lib/lib_1.0.0/README.md"));

    sandbox.write("repo/big.sysml", b"\0GITCRYPT\0\xff");
    sandbox.list_model("repo", "big.sysml");
    sandbox.commit("repo");
    sandbox.run("update").fails(1).says("`big.sysml`").says("is not stored as text");
    sandbox.write("repo/big.sysml", &pointer);
    sandbox.commit("repo");
    assert_ne!(sandbox.run("update").says("is stored in Git LFS").code, 0);

    sandbox.list_model("repo", "vendor/part.sysml");
    sandbox.git("repo", &format!("update-index --add --cacheinfo 160000,{commit},vendor"));
    sandbox.git("repo", "commit -q -m change .meta.json");
    sandbox.git("repo", "commit -q -m change");
    sandbox.run("update").fails(1).says("`vendor/part.sysml`").says("the submodule `vendor`");
    sandbox.add_lib("--subdirectory vendor").fails(1).says("the submodule `vendor`");
}

#[cfg(unix)]
#[test]
fn symlinks_are_followed_only_inside_the_repository() {
    let sandbox = Sandbox::new(&[], &[]);
    release("urn:x:lib 1.0.0").files().write(&sandbox.path("repo/v1"));
    let link = |name: &str, target: &str| {
        sandbox.remove(name);
        std::os::unix::fs::symlink(target, sandbox.path(name)).unwrap();
    };
    sandbox.write("repo/common/part.sysml", "package Part;");
    sandbox.write("repo/LICENSES/MIT.txt", "MIT");
    sandbox.write("secret.sysml", "package Secret;");
    link("repo/latest", "v1");
    link("repo/v1/shared", "../common/");
    link("repo/v1/LICENSES", "../LICENSES");
    link("repo/v1/linked.sysml", "shared/../common/part.sysml");
    sandbox.list_model("repo/v1", "linked.sysml");
    sandbox.list_model("repo/v1", "shared/part.sysml");
    sandbox.commit("repo");
    sandbox.add_lib("--subdirectory latest").ok();
    let installed = ["linked.sysml", "shared/part.sysml", "LICENSES/MIT.txt"]
        .map(|name| sandbox.read(&MODEL.replace("model.sysml", name)));
    assert_eq!(installed, ["package Part;", "package Part;", "MIT"]);

    for target in
        ["../../secret.sysml", sandbox.path("secret.sysml").to_str().unwrap(), "linked.sysml"]
    {
        link("repo/v1/linked.sysml", target);
        sandbox.commit("repo");
        sandbox.run("update").fails(1).says("uses the symbolic link `v1/linked.sysml`");
    }
}

#[test]
fn a_repository_on_a_static_web_server_works_and_its_tags_are_cached() {
    for format in ["sha1", "sha256"] {
        let sandbox = Sandbox::new(&[], &[]);
        sandbox.git(".", &format!("init -q --object-format={format} repo"));
        sandbox.commit_lib("lib", "1.0.0");
        sandbox.git("repo", "tag v1");
        sandbox.commit_lib("lib", "2.0.0");
        sandbox.git(".", "clone -q --bare repo index/lib.git");
        sandbox.git("index/lib.git", "update-server-info");
        sandbox.run("add {url}/lib.git --tag v1 --subdirectory lib").ok();
        sandbox.run("sync --no-cache --reinstall").ok();
        sandbox.remove("app/sysand-lock.toml");
        sandbox.run("sync --offline --reinstall").ok();
        assert_eq!(sandbox.pins(), ["lib 1.0.0"]);
    }
}

#[test]
fn offline_commands_keep_a_locked_commit_that_is_newer_than_the_cached_branch() {
    let sandbox = Sandbox::new(&[], &[]);
    let publish = |version: &str| {
        sandbox.commit_lib(".", version);
        sandbox.remove("index/lib.git");
        sandbox.git(".", "clone -q --bare repo index/lib.git");
        sandbox.git("index/lib.git", "update-server-info");
    };
    publish("1.0.0");
    sandbox.run("add urn:x:lib --as-remote-git {url}/lib.git").ok();
    publish("2.0.0");
    sandbox.run("update --no-cache").ok();
    sandbox.run("sync --locked --reinstall").ok();
    for line in ["update --offline", "outdated --offline"] {
        sandbox.run(line).ok();
    }
    assert_eq!(sandbox.pins(), ["lib 2.0.0"]);
    assert!(sandbox.run("info urn:x:lib --offline").ok().stdout.contains("2.0.0"));
}

#[test]
fn projects_in_one_repository_share_a_single_fetch_even_if_it_fails() {
    let sandbox = Sandbox::new(&[], &[]);
    let mut config = String::new();
    for name in ["a", "b", "c", "d"] {
        let source =
            format!("remote_git = '{}/mono.git', subdirectory = '{name}'", sandbox.server.url());
        config +=
            &format!("[[project]]\nidentifiers = ['urn:x:{name}']\nsources = [{{ {source} }}]\n");
    }
    sandbox.write("app/sysand.toml", config);
    sandbox.uses(&["urn:x:a", "urn:x:b", "urn:x:c", "urn:x:d"]);
    // Only concurrent lookups share a fetch, so the server delays its 403 until all four start.
    let log = sandbox.path("log");
    let mut lock = sandbox.command("lock -v");
    lock.stderr(std::fs::File::create(&log).unwrap());
    sandbox.server.intercept(move |_, _| {
        let started = || std::fs::read_to_string(&log).unwrap().matches("git fetch http").count();
        wait_for(|| (started() >= 4).then_some(()));
        Reply::status(403)
    });
    sandbox.finish(&mut lock).fails(5);
    assert_eq!(sandbox.server.take_requests().len(), 1);
}

#[test]
fn a_subdirectory_with_a_different_project_or_only_model_toml_is_reported() {
    let sandbox = Sandbox::new(&[], &[]);
    release("acme/motor 1.0.0").files().write(&sandbox.path("repo/motor"));
    sandbox.write("repo/next/model.toml", "manifest-version = 1\n");
    sandbox.commit("repo");
    let add = format!("add acme/units --as-remote-git {} --subdirectory", sandbox.file_url("repo"));
    sandbox.run(&format!("{add} next")).fails(1).says("/next` has a `model.toml` manifest");
    sandbox
        .run(&format!("{add} motor"))
        .ok()
        .says("/motor` contains the project `acme/motor`, but is used as acme/units");
}

#[cfg(unix)]
#[test]
fn a_git_source_can_be_fetched_inside_a_hook() {
    use std::os::unix::fs::PermissionsExt;

    for hook in ["pre-receive", "update", "post-receive"] {
        let sandbox = Sandbox::new(&[], &[]);
        sandbox.commit_lib(".", "1.0.0");
        sandbox.git(".", "init -q --bare server.git");
        let (path, app) = (format!("server.git/hooks/{hook}"), sandbox.path("app"));
        let add = format!("add urn:x:lib --as-remote-git '{}'", sandbox.file_url("repo"));
        sandbox.write(&path, format!("#!/bin/sh\ncd '{}' && '{KERPIN}' {add}\n", app.display()));
        std::fs::set_permissions(sandbox.path(&path), PermissionsExt::from_mode(0o755)).unwrap();
        sandbox.git("repo", "push -q ../server.git HEAD:refs/heads/main");
        assert!(sandbox.exists(MODEL), "{hook}");
    }
}
