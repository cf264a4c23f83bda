//! Tests the index's web pages in headless Chromium, which `visit.mjs` controls.

use kerpin_testkit::nginx::{Nginx, Transport};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::support::*;

/// What a visitor gets from a page, after its scripts have run.
#[derive(Debug, Deserialize)]
pub(crate) struct Seen {
    url: String,
    title: String,
    text: String,
    pub(crate) html: String,
    command: Option<String>,
    query: Option<String>,
    results: Vec<String>,
    /// The text of the element that the address's fragment selects.
    target: Option<String>,
    has_styles: bool,
    is_too_wide: bool,
    smallest_heading: Option<f64>,
    /// The result of the accessibility check, if the visit asked for that check.
    violations: Option<Vec<String>>,
    errors: Vec<String>,
}

/// Makes the `visits` that `visit.mjs` describes in one browser, and fails if any script fails.
pub(crate) fn visit(sandbox: &Sandbox, visits: &[Value]) -> Vec<Seen> {
    sandbox.write("visits.json", json!(visits).to_string());
    let mut node = sandbox.program("node", ".");
    // Chromium creates a socket in the temporary directory, and the path of a socket must be short.
    node.arg(repository().join("cli/tests/interop/visit.mjs"))
        .arg("visits.json")
        .env_remove("TMPDIR");
    let output = node.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let seen: Vec<Seen> = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(seen.len(), visits.len());
    for page in &seen {
        assert_eq!(page.errors, [""; 0], "{}", page.url);
        assert!(page.has_styles, "{}", page.url);
    }
    seen
}

/// Serves a directory as a static host does, which must send the right type for each file.
fn static_host(sandbox: &Sandbox, directory: &str) -> Server {
    let root = sandbox.path(directory);
    Server::new(move |request| {
        let kind = match request.file().rsplit('.').next() {
            Some("html") => "text/html",
            Some("css") => "text/css",
            _ => "application/octet-stream",
        };
        Reply::from_directory(&root, request).header("Content-Type", kind)
    })
}

#[test]
fn pages_run_their_own_scripts_but_nothing_from_a_publisher() {
    let (sandbox, watcher) = (Sandbox::empty(), Server::new(|_| Reply::ok("")));
    let beacon = watcher.url();
    let hostile = format!(
        "</p></title>\"'><script src={beacon}/s></script><script>document.title=1+1</script><img src={beacon}/i onerror=\"document.title=1+1\">"
    );
    let readme = format!(
        "# Read me\n\n{hostile}\n\n![x]({beacon}/m) [x](javascript:document.title=1+1) <iframe src={beacon}/f> a[^{hostile}]\n\n[^{hostile}]: b"
    );
    let image = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg"><image href="{beacon}/v"/><script href="{beacon}/w"/></svg>"#
    );
    let units = Release {
        description: Some(hostile.clone()),
        symbol: hostile.clone(),
        ..release("acme/units 1.1.0")
    }
    .with_model("b.sysml", format!("package '<b>' {{ doc /* {hostile} */ }}"))
    .with_other("README.md", readme)
    .with_other("page.html", hostile)
    .with_other("image.svg", image);
    Layout::TreeWithExtras
        .index(&[release("acme/units 1.0.0"), units])
        .write(&sandbox.path("served"));
    let served = sandbox.serve("");
    sandbox.run("index site --index-root ../served").ok();

    let files = sandbox.tree("served");
    let mut paths = files.names();
    paths.retain(|name| name.ends_with(".html") && !name.contains("1.0.0"));
    paths.push("index.html?q=script");
    let mut visits = Vec::new();
    for base in [served.url.clone(), sandbox.file_url("served")] {
        visits.extend(paths.iter().map(|path| json!({"url": format!("{base}/{path}")})));
    }
    for Seen { url, title, html, command, .. } in visit(&sandbox, &visits) {
        // A browser does not escape `<` in the value of an attribute.
        let outside_values: String = html.split('"').step_by(2).collect();
        assert!(title.ends_with(" · Model index") && !html.contains("href=\"javascript"), "{url}");
        assert!(
            !outside_values.contains("<iframe") && !outside_values.contains("<script src"),
            "{url}"
        );
        assert_eq!(
            html.contains("<button id=\"copy\" type=\"button\">"),
            command.is_some(),
            "{url}"
        );
    }
    assert_eq!(watcher.take_lines(), [""; 0]);
}

#[test]
fn every_kind_of_page_is_accessible_and_fits_wide_and_narrow_screens_in_both_colour_schemes() {
    let sandbox = Sandbox::with_website();
    sandbox
        .run(
            "index deprecate acme/drivetrain --versions 1 --date 2020-01-01 --index-root ../served",
        )
        .ok();
    sandbox.run("index site --index-root ../served").ok();
    let mut paths = Vec::from(
        [
            "?q=Gearbox",
            "?q=drivetrian",
            "publishers.html",
            "acme/",
            "acme/drivetrain/",
            "acme/drivetrain/1.1.0/",
            "acme/drivetrain/dependents.html",
            "acme/drivetrain/2.0.0/model.html",
            "acme/drivetrain/2.0.0/files.html",
            "acme/drivetrain/2.0.0/changes.html",
            "acme/drivetrian/",
            "v1/dependency",
        ]
        .map(str::to_owned),
    );
    for name in sandbox.names_in("served/acme/drivetrain/2.0.0") {
        if name.starts_with("file-model") || name.starts_with("file-docs-layout") {
            paths.push(format!("acme/drivetrain/2.0.0/{name}#L5"));
        }
    }
    let served = sandbox.serve("");
    let mut urls: Vec<_> = paths.iter().map(|path| format!("{}/{path}", served.url)).collect();
    urls.push(format!("{}/index.html?q=SI", sandbox.file_url("served")));
    let mut visits = Vec::new();
    for url in urls {
        visits.push(json!({"url": url, "audit": true}));
        for (width, dark) in [(1280, true), (320, false), (320, true)] {
            visits.push(json!({"width": width, "dark": dark, "audit": true}));
        }
    }
    for (seen, wanted) in visit(&sandbox, &visits).iter().zip(&visits) {
        assert_eq!(seen.violations, Some(Vec::new()), "{} {wanted}", seen.url);
        assert!(!seen.is_too_wide, "{} {wanted}", seen.url);
        assert!(seen.smallest_heading.is_none_or(|size| size >= 16.0), "{}", seen.url);
    }
}

#[test]
fn the_command_on_each_kind_of_page_installs_that_release_from_that_index() {
    let sandbox = Sandbox::with_website();
    sandbox.add_to_website(&[website::drivetrain("1.2.0", "MIT", "")]);
    sandbox.write("library.kpar", release("urn:kpar:data-type-library 1.0.0").kpar());
    sandbox.run("index add urn:kpar:data-type-library --kpar-path ../library.kpar --index-root ../served").ok();
    let served = sandbox.serve("");
    sandbox
        .run(&format!("index site ../site --index-root ../served --public-url {}", served.url))
        .ok();
    sandbox.run("index site --index-root ../served").ok();
    // A shell would change this directory's name in an unquoted URL.
    let copy = "www/Q&A's (new) $index";
    sandbox.tree("served").write(&sandbox.path(copy));
    let (host, separate) = (static_host(&sandbox, "www"), static_host(&sandbox, "site"));

    let directory = kerpin_testkit::fixture::directory;
    let pages = [
        ("acme/drivetrain".to_owned(), "acme/drivetrain/2.0.0".to_owned()),
        ("acme/drivetrain/1.0.0".to_owned(), "acme/drivetrain/1.0.0".to_owned()),
        (directory("urn:x:legacy-parts"), directory("urn:x:legacy-parts") + "/1.0.0"),
        (
            directory("urn:kpar:data-type-library"),
            directory("urn:kpar:data-type-library") + "/1.0.0",
        ),
    ];
    let bases = [
        served.url.clone(),
        format!("{}/{}", host.url(), &copy[4..]),
        sandbox.file_url(copy),
        separate.url(),
    ];
    let (mut visits, mut expected) = (Vec::new(), Vec::new());
    for base in &bases {
        for (page, release) in &pages {
            visits.push(json!({"url": format!("{base}/{page}/index.html")}));
            expected.push(Some(release));
        }
        visits.push(json!({"url": format!("{base}/acme/drivetrain/2.0.0/changes.html")}));
        expected.push(None);
    }
    for (seen, release) in visit(&sandbox, &visits).into_iter().zip(expected) {
        sandbox.remove("app");
        sandbox.uses(&[]);
        let command = seen.command.unwrap();
        let mut shell = sandbox.program("sh", "app");
        let ran = sandbox
            .finish(shell.args([
                "-c",
                &format!("kerpin() {{ \"$0\" \"$@\"; }}; {command}"),
                KERPIN,
            ]))
            .ok();
        let Some(release) = release else {
            assert!(ran.stdout.contains("part def Drivetrain::Brake"), "{command}: {}", ran.stdout);
            continue;
        };
        let meta = sandbox.json(&format!("served/{release}/.meta.json"));
        let installed = sandbox.tree("app/.sysand");
        let is_wanted = |bytes: &Vec<u8>| meta["checksum"]["model.sysml"]["value"] == sha256(bytes);
        assert!(installed.0.values().any(is_wanted), "{command}: {:?}", installed.names());
    }
}

#[test]
fn a_static_site_finds_the_same_results_as_the_server() {
    let sandbox = Sandbox::with_website();
    let described = |n: usize| Release {
        description: Some(
            ["A gearbox.", "Größe in İstanbul, ΟΔΟΣ", "変速機 v2", "Uses SIUnits, such as kW"]
                [n % 4]
                .to_owned(),
        ),
        ..release(&format!("vendor{}/gearbox-{n} 1.0.0", n % 7))
    };
    sandbox.add_to_website(&(0..60).map(described).collect::<Vec<_>>());
    sandbox.run("index site --index-root ../served").ok();
    let (served, host) = (sandbox.serve(""), static_host(&sandbox, "served"));
    let queries = [
        "Gearbox",
        "gearbox",
        "SI",
        "si",
        "box",
        "gear VENDOR3",
        "pkg:sysand/acme/units",
        "'Drivetrain'::*",
        "$::SI",
        "ISQ::MassValue",
        "urn:x:legacy-parts",
        "GRÖßE",
        "İstanbul",
        "οδος",
        "速",
        "v2 v2",
        "-1",
        "::",
        "PKG:SYSAND/acme/",
        "Drivetrain::'Big Reducer', acme",
        "kW",
        "private import `Drivetrain::*`;",
        "<b>&\"",
        " ",
        "nothing",
    ];
    let [live, written] = [&served.url, &host.url()].map(|base| {
        let mut visits = vec![json!({"url": format!("{base}/acme/units/index.html")})];
        visits.extend(queries.map(|query| json!({"search": query})));
        visits.push(json!({"url": format!("{base}/index.html?q=gearbox&page=2")}));
        visits.push(json!({"follow": "Previous"}));
        visit(&sandbox, &visits)
    });
    assert!(
        written[1].results[0].starts_with("zenith/transmission")
            && written[1].url.ends_with("?q=Gearbox")
    );
    for (live, written) in live.iter().zip(&written).skip(1) {
        assert_eq!(live.url.split_once('?').unwrap().1, written.url.split_once('?').unwrap().1);
        assert_eq!(
            (&live.query, &live.title, &live.results),
            (&written.query, &written.title, &written.results)
        );
        // Only the server suggests similar names.
        if !live.text.contains("Similar names") {
            assert_eq!(live.text, written.text, "{}", live.url);
        }
    }
}

#[test]
fn a_visitor_reaches_a_line_of_a_model_by_keyboard_behind_either_kind_of_proxy() {
    let sandbox = Sandbox::with_website();
    let served = sandbox.serve("--public-url https://index.example/models");
    // With a trailing slash, nginx removes the prefix.
    for target in [served.url.clone(), format!("{}/", served.url)] {
        let directives = format!("location /models/ {{ proxy_pass {target}; }}");
        let proxy = Nginx::start(&sandbox.root, Transport::Plain, &directives);
        let mut visits = vec![json!({"url": format!("{}/models/ACME", proxy.url()), "width": 320})];
        for link in ["Publishers", "acme", "acme/drivetrain", "guide", "usage", "reducer"] {
            visits.push(json!({"follow": link, "width": 320}));
        }
        let seen = visit(&sandbox, &visits);
        assert!(seen.iter().all(|page| page.url.starts_with(&format!("{}/models/", proxy.url()))));
        let targets: Vec<_> = seen.iter().filter_map(|page| page.target.as_deref()).collect();
        assert_eq!(targets[..2], ["Stages", "Usage"]);
        assert!(targets[2].contains("part def Reducer"), "{targets:?}");
    }
}
