//! Tests malicious archives, index data and files, and extremely large inputs.

use std::io::{Cursor, Write};

use serde_json::json;
use zip::write::SimpleFileOptions;

use crate::support::*;

fn with_units_dependency() -> Sandbox {
    Sandbox::new(&["acme/units 1.0.0"], &["acme/units"])
}

/// Asserts that both `sync` and `index add` reject `archive` and write no files.
fn assert_rejected(archive: &[u8], message: &str) {
    let sandbox = with_units_dependency();
    sandbox.replace_archive("acme/units", "1.0.0", archive);
    sandbox.run("lock --no-cache").ok();
    let before = sandbox.tree(".");
    let synced = sandbox.run("sync --no-cache").says(message);
    assert!([1, 4].contains(&synced.code), "{synced}");
    sandbox
        .index("add urn:x:y --kpar-path ../index/acme/units/1.0.0/project.kpar")
        .fails(1)
        .says(message);
    let mut after = sandbox.tree(".");
    after.0.retain(|name, _| before.0.contains_key(name) || !name.ends_with(".kerpin.lock"));
    assert_eq!(after, before);
}

/// Replaces each occurrence of `from` with `to`, which must have the same length.
fn patched(mut bytes: Vec<u8>, from: &[u8], to: &[u8]) -> Vec<u8> {
    while let Some(offset) = bytes.windows(from.len()).position(|window| window == from) {
        bytes[offset..offset + to.len()].copy_from_slice(to);
    }
    bytes
}

/// Returns the offset of the last entry's record in the ZIP central directory.
fn last_record(bytes: &[u8]) -> usize {
    bytes.windows(4).rposition(|window| window == b"PK\x01\x02").unwrap()
}

#[test]
fn unsafe_paths_in_an_archive_or_its_metadata_are_rejected() {
    for (name, message) in [
        ("../../../evil", "points outside its directory"),
        ("LICENSES\\..\\..\\evil", "points outside its directory"),
        ("/tmp/evil", "is absolute"),
        ("C:/evil", "drive letter"),
        ("LICENSES/nul.txt", "Windows reserves"),
        ("MODEL.sysml", "differ only by case"),
        ("model.sysml/x", "also a directory"),
        (".git/hooks/x", "git would treat as a repository"),
    ] {
        assert_rejected(&release("acme/units 1.0.0").with_other(name, "x").kpar(), message);
        let mut metadata_only = release("acme/units 1.0.0").with_model(name, "x").files();
        metadata_only.0.remove(name);
        assert_rejected(&metadata_only.zipped(), message);
    }
}

#[test]
fn symlinks_duplicates_and_encrypted_entries_in_an_archive_are_rejected() {
    let plain = release("acme/units 1.0.0");
    let mut zip = zip::ZipWriter::new_append(Cursor::new(plain.kpar())).unwrap();
    zip.add_symlink("README.md", "/etc/passwd", SimpleFileOptions::DEFAULT).unwrap();
    assert_rejected(&zip.finish().unwrap().into_inner(), "is a link");
    assert_rejected(
        &patched(plain.clone().with_other("modeX.sysml", "x").kpar(), b"modeX", b"model"),
        "the same path",
    );
    let mut encrypted = plain.kpar();
    let flags = last_record(&encrypted) + 8;
    encrypted[flags] |= 1;
    assert_rejected(&encrypted, "is encrypted");
}

#[test]
fn zip_bombs_are_rejected_by_declared_size_actual_size_file_count_or_depth() {
    let bomb = |declared: u32| {
        let mut zip =
            zip::ZipWriter::new_append(Cursor::new(release("acme/units 1.0.0").kpar())).unwrap();
        zip.start_file(
            "README.md",
            SimpleFileOptions::DEFAULT.compression_method(zip::CompressionMethod::Deflated),
        )
        .unwrap();
        zip.write_all(&vec![0; 1 << 20]).unwrap();
        let mut bytes = zip.finish().unwrap().into_inner();
        let size = last_record(&bytes) + 24;
        bytes[size..size + 4].copy_from_slice(&declared.to_le_bytes());
        bytes
    };
    assert_rejected(&bomb(u32::MAX - 1), "the unpacked size of a project");
    assert_rejected(&bomb(10), "README.md");
    assert_rejected(
        &(0..50_001)
            .fold(release("acme/units 1.0.0"), |release, n| release.with_other(&n.to_string(), ""))
            .kpar(),
        "the number of files",
    );
    assert_rejected(
        &release("acme/units 1.0.0").with_other(&"d/".repeat(70), "").kpar(),
        "the depth of directories",
    );
}

#[cfg(target_os = "linux")]
#[test]
fn endless_and_oversized_responses_are_rejected_within_a_memory_limit() {
    let sandbox = with_units_dependency();
    let capped = |line| sandbox.run_under("ulimit -d 300000", line);
    for (file, limit) in [
        ("versions.json", "the size of a project or version list (64 MiB)"),
        (".meta.json", "the size of a manifest (16 MiB)"),
    ] {
        sandbox.server.intercept(move |request, reply| {
            if request.path.ends_with(file) { reply.with(Fault::Endless) } else { reply }
        });
        capped("lock --no-cache").fails(1).says(limit);
    }
    sandbox.server.intercept(|_, reply| reply);
    sandbox.edit_json("index/acme/units/versions.json", |list| {
        list["versions"][0]["kpar_size"] = json!(1_u64 << 40)
    });
    capped("sync --no-cache").fails(1).says("the size of an archive");
    sandbox.edit_json("index/acme/units/versions.json", |list| {
        list["versions"][0]["kpar_size"] = json!(u64::MAX)
    });
    capped("update --no-cache").fails(1).says("`kpar_size`");
    sandbox.write("index/acme/units/versions.json", format!("{{\"x\": {}", "[".repeat(1_000_000)));
    capped("update --no-cache").fails(1).says("EOF while parsing a list");
}

#[test]
fn no_path_in_env_toml_makes_kerpin_delete_outside_its_directory() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.write("precious/file", "");
    sandbox.write("app/model/file", "");
    let absolute = sandbox.path("precious").display().to_string();
    for path in ["../../precious", "lib/../../model", "..\\model", "..", ".", "lib", "", &absolute]
    {
        sandbox.write("app/.sysand/env.toml", format!("version = '0.1'\n[[project]]\nname = 'x'\nversion = '1.0.0'\npath = '{path}'\nidentifiers = ['urn:x:x']\n"));
        sandbox.write("app/.sysand/kerpin-receipts.json", json!({"version": 1, "receipts": [{"folder": path, "origin": "", "project_digest": format!("sha256:{}", sha256("")), "files": {}}]}).to_string());
        sandbox.run("sync --reinstall").ok().says("without deleting its files");
        assert!(sandbox.exists("precious/file") && sandbox.exists("app/model/file"), "{path}");
    }
}

#[cfg(unix)]
#[test]
fn symlinks_in_the_environment_are_not_followed() {
    let sandbox = with_units_dependency();
    sandbox.run("sync").ok();
    sandbox.write("precious/acme-units_1.0.0/file", "");
    for (link, target, code) in [
        ("lib/acme-units_1.0.0", "precious/acme-units_1.0.0", 0),
        (".kerpin-tmp", "precious", 0),
        ("lib", "precious", 1),
    ] {
        sandbox.remove(&format!("app/.sysand/{link}"));
        std::os::unix::fs::symlink(
            sandbox.path(target),
            sandbox.path(&format!("app/.sysand/{link}")),
        )
        .unwrap();
        sandbox.run("sync --reinstall").fails(code);
        assert_eq!(sandbox.tree("precious").names(), ["acme-units_1.0.0/file"]);
    }
}

#[test]
fn a_project_name_or_iri_cannot_escape_the_install_directory() {
    let sandbox = Sandbox::new(&[], &["urn:x:..%2F..%2Fevil"]);
    let mut files = release("urn:x:lib 1.0.0").files();
    files.put(".project.json", json!({"name": "../../CON", "version": "1.0.0"}).to_string());
    sandbox.write("lib.kpar", files.zipped());
    sandbox.run("add urn:x:..%2F..%2Fevil --as-local-kpar ../lib.kpar").ok();
    assert_eq!(sandbox.installed(), ["con_1.0.0"]);
}

#[test]
fn a_git_url_or_commit_cannot_inject_an_option_or_a_remote_helper() {
    let sandbox = Sandbox::new(&[], &["urn:x:lib"]);
    for url in [
        "--upload-pack=touch pwned",
        "ext::sh -c touch% pwned",
        "ssh://-oProxyCommand=touch/x",
        "ssh://-x@127.0.0.1/x",
        "fd::3",
    ] {
        sandbox.write(
            "app/sysand.toml",
            format!(
                "[[project]]\nidentifiers = ['urn:x:lib']\nsources = [{{ remote_git = '{url}' }}]\n"
            ),
        );
        sandbox.run("lock").fails(1).says("is not the URL of a git repository");
    }
    sandbox.remove("app/sysand.toml");
    sandbox.write("app/sysand-lock.toml", "lock_version = '0.5'\n[[project]]\nname = 'x'\nversion = '1.0.0'\nsources = [{ remote_git = 'file:///x', git_commit = '--output=pwned' }]\n");
    sandbox.run("sync --frozen").fails(1).says("is not a full git commit hash");
}

#[test]
fn control_characters_from_an_index_are_escaped_in_output() {
    let hostile = "\u{1b}]0;title\u{7}\u{9b}2J\u{202e}\nerror: forged";
    let published = [
        Release { description: Some(hostile.into()), ..release("acme/units 1.0.0") },
        release("acme/units 2.0.0").with_status("yanked", hostile),
    ];
    let mut sandbox = Sandbox::with(Layout::Tree, &published, &["acme/units ^2"]);
    sandbox.set("CLICOLOR_FORCE", "1");
    for line in [
        "lock",
        "info acme/units",
        "info acme/units --format json",
        "search units",
        "index list --index-root ../index",
    ] {
        let ran = sandbox
            .run(line)
            .never_says("\u{1b}]")
            .never_says("\u{9b}")
            .never_says("\u{202e}")
            .never_says("\nerror: forged");
        assert!(format!("{ran}").contains("\\u001b]0;title"), "{ran}");
    }
    assert_eq!(
        sandbox.run("info acme/units --format json").json()["project"]["description"],
        hostile
    );
}

/// Serves version lists from memory. That is enough for `lock`, which needs no archives here.
fn serve_version_lists(
    projects: impl Iterator<Item = (String, Vec<(String, Vec<String>)>)>,
) -> Server {
    let (mut site, digest) = (Site::default(), format!("sha256:{}", sha256("")));
    for (name, versions) in projects {
        let entry = |(version, usages): (String, Vec<String>)| {
            let usages: Vec<_> = usages.iter().map(|text| usage(text)).collect();
            json!({"version": version, "usage": usages, "project_digest": digest, "kpar_size": 1, "kpar_digest": digest, "name": name, "exports": []})
        };
        site.put(
            format!("acme/{name}/versions.json"),
            json!({"versions": versions.into_iter().map(entry).collect::<Vec<_>>()}).to_string(),
        );
    }
    site.put("index.json", r#"{"projects": []}"#);
    Server::of_site(site)
}

#[test]
fn a_chain_of_5000_projects_resolves_or_fails_with_a_short_message() {
    let chain = |length| {
        serve_version_lists((0..length).map(|n| {
            (
                format!("lib{n}"),
                vec![(
                    "1.0.0".to_owned(),
                    Vec::from_iter((n < 4999).then(|| format!("acme/lib{} ^1", n + 1))),
                )],
            )
        }))
    };
    let (sandbox, whole, broken) = (Sandbox::new(&[], &["acme/lib0"]), chain(5000), chain(4999));
    assert!(
        sandbox
            .run(&format!("lock --no-cache --default-index {}", broken.url()))
            .fails(3)
            .says("no index has acme/lib4999")
            .stderr
            .lines()
            .count()
            < 25
    );
    sandbox.run(&format!("lock -q --no-cache --default-index {}", whole.url())).ok();
    assert_eq!(sandbox.run("tree").ok().stdout.lines().count(), 5001);
}

#[test]
fn a_project_with_10000_versions_resolves_or_fails_with_a_short_message() {
    let wide = (0..10_000)
        .map(|n| (format!("1.{n}.0"), vec![format!("acme/base ={}.0.0", n % 50)]))
        .collect();
    let server = serve_version_lists(
        [
            ("wide".to_owned(), wide),
            ("base".to_owned(), (0..51).map(|n| (format!("{n}.0.0"), vec![])).collect()),
        ]
        .into_iter(),
    );
    let (sandbox, lock) = (
        Sandbox::new(&[], &["acme/wide", "acme/base =7.0.0"]),
        format!("lock --default-index {}", server.url()),
    );
    sandbox.run(&lock).ok();
    assert_eq!(sandbox.pins(), ["base 7.0.0", "wide 1.9957.0"]);
    sandbox.uses(&["acme/wide", "acme/base ^50"]);
    insta::assert_snapshot!(sandbox.run(&lock).to_string().replace(&server.url(), "[WIDE]"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      Because `app` depends on acme/base ^50 and acme/wide 1.0.0 to 1.9999.0 depend on acme/base =0.0.0, =1.0.0, =2.0.0 or 47 more,
      they cannot be used together.
      `app` depends on acme/wide.

    hint: acme/base 7.0.0 would work; try `kerpin add acme/base ^7 --default-index [WIDE]`
    ");
}

#[test]
fn resolution_stops_at_the_limit_on_the_number_of_projects() {
    let fan = |n: usize| {
        (
            format!("lib{n}"),
            vec![(
                "1.0.0".to_owned(),
                (1..=200)
                    .filter(|_| n < 101)
                    .map(|step| format!("acme/lib{}", n * 200 + step))
                    .collect(),
            )],
        )
    };
    let server = serve_version_lists((0..20_201).map(fan));
    Sandbox::new(&[], &["acme/lib0"])
        .run(&format!("lock --no-cache --default-index {}", server.url()))
        .fails(1)
        .says("the number of projects in one resolution (20000)");
}
