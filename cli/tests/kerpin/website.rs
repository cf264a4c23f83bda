//! Tests the HTML of the web pages, from `index serve` and from `index site`.

use std::collections::BTreeMap;

use insta::assert_snapshot;
use kerpin_testkit::client::exchange;
use serde_json::json;
use url::Url;

use crate::support::website::{attributes, drivetrain};
use crate::support::*;

const BROWSER: &str = "Accept: text/html,application/xhtml+xml,*/*;q=0.8";

/// Returns the text of a page's `<main>`, with one line for each block.
fn text_of(html: &str) -> String {
    let main = html.split_once("<main").unwrap().1.split_once("</main>").unwrap().0;
    let mut text = String::new();
    for (tag, after) in format!("<main{main}").split('<').filter_map(|it| it.split_once('>')) {
        match tag.trim_start_matches('/').split(' ').next().unwrap() {
            "script" => continue,
            "a" | "code" | "span" | "strong" | "time" | "sup" | "var" | "input" => {}
            "dd" | "dt" | "td" | "th" => text.push(' '),
            _ => text.push('\n'),
        }
        text += after;
        if tag.starts_with("/a") && after.is_empty() {
            text.push(' ');
        }
    }
    let lines = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "));
    let text = lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
    text.replace("&lt;", "<").replace("&gt;", ">").replace("&quot;", "\"").replace("&amp;", "&")
}

fn browse(served: &Served, path: &str) -> Received {
    served.request(&format!("GET {path}"), &[BROWSER], b"")
}

fn shown(served: &Served, path: &str) -> String {
    text_of(&browse(served, path).text())
}

/// Follows every link from `start` that stays on its server, and checks that each target exists.
fn crawl(start: &str) -> BTreeMap<String, String> {
    let (mut pending, mut pages) = (vec![Url::parse(start).unwrap()], BTreeMap::new());
    while let Some(url) = pending.pop() {
        if !pages.contains_key(url.path()) {
            let page = exchange(url.authority(), &format!("GET {}", url.path()), &[], b"");
            assert_eq!(page.status, 200, "{url}");
            let html = String::from_utf8_lossy(&page.body).into_owned();
            let links = attributes(&html, "href").into_iter().map(|link| url.join(&link).unwrap());
            pending.extend(links.filter(|link| link.authority() == url.authority()));
            pages.insert(url.path().to_owned(), html);
        }
        if let Some(fragment) = url.fragment() {
            assert!(pages[url.path()].contains(&format!(" id=\"{fragment}\"")), "{url}");
        }
    }
    pages
}

fn site(sandbox: &Sandbox) -> Ran {
    sandbox.run("index site ../site --index-root ../served --public-url https://index.example")
}

#[test]
fn each_release_has_its_own_licence_model_and_changes() {
    let sandbox = Sandbox::with_website();
    let served = sandbox.serve("--public-url https://index.example");
    let source = attributes(&served.get("/acme/drivetrain/1.0.0/model.html").text(), "href");
    let source = source.iter().find(|link| link.ends_with("#L6")).unwrap();
    let mut pages = String::new();
    for path in [
        "",
        "1.0.0/",
        "1.0.0/model.html",
        "2.0.0/changes.html",
        "2.0.0/files.html",
        "dependents.html",
    ] {
        pages += &format!("==== {path}\n{}\n", shown(&served, &format!("/acme/drivetrain/{path}")));
    }
    // The key is new in each run, and an archive's bytes depend on the operating system.
    let is_hash = |line: &str| line.to_lowercase().contains("sha256:");
    let lines = pages.lines().map(|line| if is_hash(line) { "[HASH]" } else { line });
    assert_snapshot!(lines.collect::<Vec<_>>().join("\n"));

    let source =
        served.get(source.trim_start_matches("./../../..").split('#').next().unwrap()).text();
    let line =
        r##"<span class="line" id="L6"><a href="#L6">6</a>    <span class="keyword">part</span> "##;
    assert!(source.contains(line) && source.contains("all &lt;stages&gt;"), "{source}");
    let yanked = shown(&served, "/acme/drivetrain/1.1.0/");
    assert!(
        yanked.contains("1.1.0 is yanked (unsound)") && !yanked.contains("kerpin add"),
        "{yanked}"
    );
    assert!(
        served
            .get("/releases.atom")
            .text()
            .contains(r#"href="https://index.example/acme/drivetrain/1.0.0/""#)
    );
}

#[test]
fn every_link_works_and_a_static_site_has_the_same_pages_as_the_server() {
    let sandbox = Sandbox::with_website();
    let served = sandbox.serve("--public-url https://index.example");
    sandbox.run("index site --index-root ../served --public-url https://index.example").ok();
    sandbox.run("index check --index-root ../served").ok().never_says("warning");
    let hosted = Server::of_directory(sandbox.path("served"));
    let (live, written) = (crawl(&served.url), crawl(&format!("{}/index.html", hosted.url())));
    let files = sandbox.tree("served");
    for name in
        files.names().into_iter().filter(|name| name.ends_with(".html") && *name != "index.html")
    {
        let path = format!("/{name}");
        assert_eq!(
            text_of(&written[&path]),
            text_of(&live[path.trim_end_matches("index.html")]),
            "{name}"
        );
    }
    let release = &written["/acme/drivetrain/1.0.0/index.html"];
    assert_eq!(attributes(release, "download"), ["acme-drivetrain-1.0.0.kpar"]);
    assert_eq!(
        served.get("/acme/drivetrain/1.0.0/project.kpar").headers["content-disposition"],
        "attachment; filename=\"acme-drivetrain-1.0.0.kpar\""
    );
}

#[test]
fn pages_outside_the_index_need_the_url_of_the_index() {
    let sandbox = Sandbox::with_website();
    assert_snapshot!(sandbox.run("index site ../site --index-root ../served").fails(1).stderr, @"
    error: pages outside the index need the index's URL, for their commands and downloads

    hint: pass the URL at which users reach the index, as in `--public-url https://index.example`
    hint: or omit the directory, to write the pages into the index itself
    ");
    assert!(!sandbox.exists("site"));
    site(&sandbox).ok();
    let page = sandbox.read("site/acme/units/1.0.0/index.html");
    assert!(
        page.contains("href=\"https://index.example/acme/units/1.0.0/project.kpar\""),
        "{page}"
    );
    sandbox.run("index site ../served --index-root ../served").ok();
}

#[test]
fn site_rewrites_only_what_changed_and_ends_with_the_pages_of_a_first_run() {
    let sandbox = Sandbox::with_website();
    site(&sandbox).ok();
    site(&sandbox).ok().says("Wrote 0 pages");
    let index =
        |line: &str| drop(sandbox.run(&format!("index {line} --index-root ../served")).ok());
    let changes: [(&str, &dyn Fn()); 8] = [
        ("add", &|| sandbox.add_to_website(&[drivetrain("2.1.0", "MIT", "")])),
        ("add between", &|| sandbox.add_to_website(&[drivetrain("1.5.0", "MIT", "")])),
        ("tag", &|| index("tag acme/units approved --version 1.0.0")),
        ("deprecate", &|| index("deprecate acme/gearbox-tests --versions * --date 2020-01-01")),
        ("remove", &|| index("remove acme/drivetrain --version 2.0.0")),
        ("remove project", &|| index("remove zenith/transmission --project")),
        ("lost page", &|| sandbox.remove("site/acme/units/1.0.0/model.html")),
        ("no change", &|| ()),
    ];
    let mut report = String::new();
    for (name, change) in changes {
        change();
        report += &format!("{name}: {}", site(&sandbox).ok().stderr);
        sandbox.remove("fresh");
        sandbox
            .run("index site ../fresh --index-root ../served --public-url https://index.example")
            .ok();
        let (updated, fresh) = (sandbox.tree("site"), sandbox.tree("fresh"));
        assert_eq!(updated.names(), fresh.names(), "{name}");
        assert!(updated == fresh, "{name}");
    }
    assert_snapshot!(report, @"
    add: Wrote 26 pages into `[ROOT]/site`; 67 unchanged
    add between: Wrote 13 pages into `[ROOT]/site`; 90 unchanged
    tag: Wrote 2 pages into `[ROOT]/site`; 101 unchanged
    deprecate: Wrote 13 pages into `[ROOT]/site`; 90 unchanged
    remove: Wrote 3 pages into `[ROOT]/site`; 90 unchanged; 10 deleted
    remove project: Wrote 4 pages into `[ROOT]/site`; 82 unchanged; 7 deleted
    lost page: Wrote 2 pages into `[ROOT]/site`; 84 unchanged
    no change: Wrote 0 pages into `[ROOT]/site`; 86 unchanged
    ");
    assert!(!sandbox.exists("site/acme/drivetrain/2.0.0"));

    // An unchanged release's archive is not even opened.
    sandbox.remove("served/acme/units/1.0.0/project.kpar");
    site(&sandbox).ok().says("Wrote 0 pages");
}

#[test]
fn site_replaces_and_deletes_only_its_own_files() {
    let sandbox = Sandbox::with_website();
    for name in [
        "index.html",
        "publishers.html",
        "acme/index.html",
        "acme/units/index.html",
        "acme/units/1.0.0/model.html",
    ] {
        sandbox.write(&format!("site/{name}"), "mine");
        site(&sandbox).fails(1).says("would be replaced, but Kerpin did not write it");
        assert_eq!(sandbox.read(&format!("site/{name}")), "mine");
        sandbox.remove("site");
    }
    let backup = sandbox.tree("served");
    sandbox.add_to_website(&[release("later/project 1.0.0"), release("acme/index.html 1.0.0")]);
    site(&sandbox).ok().says("the publisher `acme` gets no page");
    let own =
        ["acme/units/1.0.0/model-2024.html", "acme/units/0.9.0/index.html", "blog/news/index.html"];
    for name in own {
        sandbox.write(&format!("site/{name}"), "mine");
    }
    sandbox.tree("site/later").write(&sandbox.path("site/copy"));
    sandbox.remove("served");
    backup.write(&sandbox.path("served"));
    site(&sandbox).ok();
    site(&sandbox).ok().says("Wrote 0 pages");
    assert!(sandbox.exists("site/copy/project/index.html"));
    assert!(own.iter().all(|name| sandbox.read(&format!("site/{name}")) == "mine"));
    assert!(
        !sandbox.exists("site/later")
            && sandbox.read("site/acme/index.html").contains("acme/units")
    );
}

#[test]
fn a_run_that_stops_halfway_leaves_no_wrong_page_after_the_next_run() {
    let sandbox = Sandbox::with_website();
    site(&sandbox).ok();
    let (expected, obstacle) = (sandbox.tree("site"), "site/acme/units/1.0.0/changes.html");
    sandbox.remove(obstacle);
    sandbox.write(&format!("{obstacle}/file"), "");
    sandbox
        .run("index site ../site --index-root ../served --public-url https://typo.example")
        .fails(1);
    assert!(sandbox.read("site/acme/units/1.0.0/files.html").contains("typo.example"));
    sandbox.remove(obstacle);
    sandbox.write(obstacle, &expected.0["acme/units/1.0.0/changes.html"]);
    site(&sandbox).ok();
    assert!(sandbox.tree("site") == expected);
}

#[test]
fn a_readme_is_found_in_any_letter_case_and_a_corrupt_readme_is_tried_again() {
    let sandbox = Sandbox::with_website();
    let text: String = (0..200).map(|n| format!("Sentence {n}. ")).collect();
    sandbox.add_to_website(&[release("acme/lower 1.0.0").with_other("readme.md", text)]);
    let (intact, key) = (sandbox.tree("served"), "acme/lower/1.0.0/project.kpar");
    let mut archive = intact.0[key].clone();
    let start = archive.windows(9).position(|name| name == b"readme.md").unwrap();
    archive[start + 100] ^= 1;
    sandbox.write(&format!("served/{key}"), archive);
    site(&sandbox).ok().says("the pages in `acme/lower/1.0.0` are incomplete");
    assert!(text_of(&sandbox.read("site/acme/lower/index.html")).contains("readme.md is damaged"));
    intact.write(&sandbox.path("served"));
    site(&sandbox).ok().never_says("incomplete");
    assert!(sandbox.read("site/acme/lower/index.html").contains("Sentence 199."));
}

#[test]
fn removing_a_release_from_an_index_with_pages_says_to_write_them_again() {
    let sandbox = Sandbox::with_website();
    let remove = |version: &str| {
        sandbox
            .run(&format!(
                "index remove acme/drivetrain --version {version} --index-root ../served"
            ))
            .ok()
    };
    remove("1.1.0").never_says("index site");
    sandbox.run("index site --index-root ../served").ok();
    sandbox.follow_hint(&remove("1.0.0")).ok();
    assert!(!sandbox.read("served/acme/drivetrain/2.0.0/changes.html").contains("Clutch"));
    sandbox.run("index check --index-root ../served").ok();
}

#[test]
fn a_damaged_file_is_reported_as_damaged_and_its_pages_recover() {
    let sandbox = Sandbox::with_website();
    sandbox.run("index remove acme/gearbox-tests --project --index-root ../served").ok();
    let intact = sandbox.tree("served");
    sandbox.write("served/acme/units/versions.json", "{");
    sandbox.remove("served/zenith/transmission/versions.json");
    sandbox.write("served/acme/drivetrain/1.0.0/project.kpar", "not an archive");
    let served = sandbox.serve("");
    site(&sandbox).fails(1).says("acme/units").says("zenith/transmission");
    for (path, status, expected) in [
        ("acme/index.html", 200, "acme/gearbox-tests removed\nacme/units damaged"),
        ("zenith/index.html", 200, "zenith/transmission damaged"),
        ("acme/units/index.html", 500, "The project was not removed"),
        ("acme/gearbox-tests/index.html", 200, "was removed from this index"),
        ("acme/drivetrain/1.0.0/model.html", 200, "an archive is missing or damaged"),
        ("acme/drivetrain/2.0.0/changes.html", 200, "an archive is missing or damaged"),
    ] {
        let live = browse(&served, &format!("/{path}"));
        assert_eq!(live.status, status, "{path}");
        for page in [live.text(), sandbox.read(&format!("site/{path}"))] {
            assert!(text_of(&page).contains(expected), "{path}: {}", text_of(&page));
            assert!(!page.contains("served"), "{path} has the index's path");
        }
    }
    intact.write(&sandbox.path("served"));
    site(&sandbox).ok();
    assert!(sandbox.read("site/acme/drivetrain/2.0.0/changes.html").contains("Clutch"));
}

#[test]
fn the_command_the_api_and_the_page_rank_and_explain_results_in_the_same_way() {
    let sandbox = Sandbox::with_website();
    let served = sandbox.serve("");
    let search =
        |query: &str| sandbox.run(&format!("search {query} --default-index {}", served.url)).ok();
    let mut report = String::new();
    for query in [
        "Gearbox",
        "SI",
        "Drivetrain::Reducer",
        "legacy",
        "ISQ::MassValue",
        "drivetrian",
        "%3Cb%3E",
    ] {
        let api = served.get(&format!("/v1/search?q={query}")).json();
        let command = search(&format!("{query} --format json")).json();
        let rows = |list: &serde_json::Value| -> Vec<_> {
            list.as_array().unwrap().iter().map(|row| json!([row["iri"], row["matched"]])).collect()
        };
        assert_eq!(rows(&api), rows(&command["projects"]), "{query}");
        let (printed, page) = (search(query), shown(&served, &format!("/?q={query}")));
        let page = page.split("\nUse fewer words").next().unwrap();
        report += &format!(
            "$ kerpin search {query}\n{}{}---- page\n{page}\n\n",
            printed.stderr, printed.stdout
        );
    }
    assert_snapshot!(report);
}

#[test]
fn long_lists_of_publishers_and_dependents_are_complete() {
    let sandbox = Sandbox::empty();
    let mut published = vec![release("acme/units 1.0.0")];
    published.extend((0..185).map(|n| release(&format!("vendor{n}/app 1.0.0; acme/units ^1"))));
    Layout::TreeWithExtras.index(&published).write(&sandbox.path("served"));
    let served = sandbox.serve("");
    assert_eq!(shown(&served, "/publishers.html").matches("\nvendor").count(), 185);
    let pages = ["", "-2"].map(|it| served.get(&format!("/acme/units/dependents{it}.html")).text());
    assert_eq!(pages.each_ref().map(|page| page.matches("requires <code>^1<").count()), [100, 85]);
    assert!(pages[0].contains("dependents-2.html\" rel=\"next\""));
    assert_eq!(served.get("/acme/units/dependents-3.html").status, 404);
}

#[test]
fn a_browser_gets_a_page_for_every_error_and_other_clients_get_json() {
    let sandbox = Sandbox::with_website();
    sandbox.run("index remove acme/drivetrain --version 1.1.0 --index-root ../served").ok();
    let served = sandbox.serve("");
    let mut report = String::new();
    for path in [
        "/drivetrian",
        "/acme/drivetrain/9.0.0/",
        "/acme/drivetrain/1.1.0/",
        "/acme/none/versions.json",
        "/a/b/c/d/e/%3Cb%3E",
        "/v1/dependency",
        "/v1/upload",
        "/v1/whoami",
        "/v1/oidc/login",
    ] {
        let (page, line) = (browse(&served, path), format!("GET {path}"));
        let java = ["Accept: text/html, image/gif, image/jpeg, */*; q=0.2", "User-Agent: Java/21"];
        for other in [served.get(path), served.request(&line, &java, b"")] {
            assert!(other.status == page.status && other.json()["error"].is_string(), "{path}");
        }
        assert!(page.headers["content-type"].starts_with("text/html"), "{path}");
        let search = Url::parse(&served.url)
            .unwrap()
            .join(path)
            .unwrap()
            .join(&attributes(&page.text(), "action")[0]);
        assert_eq!(search.unwrap().path(), "/");
        report += &format!("==== {} {path}\n{}\n", page.status, text_of(&page.text()));
    }
    assert_snapshot!(report);
    assert!(
        text_of(&served.get("/acme/drivetrian/").text()).contains("Did you mean\nacme/drivetrain")
    );
}

#[test]
fn a_wrong_letter_case_or_a_missing_slash_redirects() {
    let sandbox = Sandbox::with_website();
    sandbox.add_to_website(&[release("acme/units 2.0.0-RC.1")]);
    let served = sandbox.serve("");
    for (typed, meant) in [
        ("/acme", "/acme/"),
        ("/ACME/", "/acme/"),
        ("/Acme/Units?a=b", "/acme/units/?a=b"),
        ("/acme//units/", "/acme/units/"),
        ("/acme/units/1.0.0", "/acme/units/1.0.0/"),
        ("/acme/UNITS/2.0.0-RC.1/Model.html", "/acme/units/2.0.0-RC.1/model.html"),
        ("/acme/units/2.0.0-rc.1/", "/acme/units/2.0.0-RC.1/"),
        ("/Publishers.html", "/publishers.html"),
    ] {
        let response = served.get(typed);
        let target = Url::parse(&format!("{}{typed}", served.url))
            .unwrap()
            .join(&response.headers["location"]);
        assert_eq!(
            (response.status, target.unwrap().to_string()),
            (307, format!("{}{meant}", served.url))
        );
        assert_eq!(served.get(meant).status, 200, "{meant}");
    }
    assert_eq!(served.get("/ACME/units/versions.json").status, 404);
}

#[test]
fn a_private_server_tells_a_browser_how_to_sign_in() {
    let sandbox = Sandbox::with_website();
    let token = sandbox.token("--read-only");
    let served =
        sandbox.serve("--tokens ../tokens.toml --private --public-url https://index.example");
    let page = browse(&served, "/acme/units/");
    assert!(page.status == 401 && page.headers["www-authenticate"].contains("Basic"), "{page:?}");
    assert_snapshot!(text_of(&page.text()), @"
    Sign in
    This index is private.
    To sign in, you need a token from the index's maintainer. When your browser asks you to sign in, enter the token as the password, with any user name.
    Sign in with a token
    On the command line, run kerpin auth login https://index.example/.
    ");
    let page = served.request("GET /acme/units/", &[&access::bearer(&token)], b"").text();
    assert!(
        text_of(&page).contains("first run kerpin auth login https://index.example/"),
        "{page}"
    );
    let wrong = served.request("GET /", &[BROWSER, "Authorization: Bearer kerpin_0"], b"");
    assert!(wrong.text().contains("Reason: the token is unknown"), "{wrong:?}");
    assert_eq!(served.get("/acme/units/").json()["error"], "this request needs a token");
    // This route admits anyone, so its error page must not suggest projects.
    assert!(!browse(&served, "/v1/oidc/login").text().contains("acme"));
}

#[test]
fn a_server_with_an_upstream_shows_the_projects_that_it_can_fetch() {
    let sandbox = Sandbox::new(
        &["public/app 1.0.0; public/lib ^1", "public/lib 1.0.0", "public/more 1.0.0"],
        &[],
    );
    let served = sandbox.serve("--upstream {url}");
    assert!(shown(&served, "/").contains("fetches more projects from an upstream index"));
    assert!(shown(&served, "/?q=public/app").contains("Look for public/app in the upstream index"));
    assert!(served.get("/public/app/").text().contains("has no copy of the project yet"));
    assert_eq!(sandbox.server.take_lines(), [""; 0]);
    assert!(browse(&served, "/public/app/").text().contains("/public/lib/\">public/lib</a>"));
    assert!(shown(&served, "/public/lib/1.0.0/").contains("Copied from the upstream index"));
    assert_eq!(browse(&served, "/public/none/").status, 404);
    sandbox.server.intercept(|_, _| Reply::status(403));
    let failed = browse(&served, "/public/more/");
    assert!(failed.status == 502 && failed.text().contains("could not be fetched"), "{failed:?}");
}

#[test]
fn the_server_works_with_and_without_the_path_of_its_public_url() {
    let sandbox = Sandbox::with_website();
    // The second prefix is also a publisher, and the third also starts the API's routes.
    for prefix in ["/team/models", "/acme", "/v1"] {
        let served = sandbox.serve(&format!("--public-url https://index.example{prefix}"));
        for path in [
            "/health",
            "/index.json",
            "/v1/search?q=SI",
            "/acme/units/versions.json",
            "/acme/units/1.0.0/project.kpar",
            "/?q=SI",
            "/acme/units/",
            "/acme/units/1.0.0/model.html",
        ] {
            let (stripped, full) = (served.get(path), served.get(&format!("{prefix}{path}")));
            assert!(stripped.status == 200 && stripped.body == full.body, "{prefix}{path}");
        }
        assert_eq!(served.get("/Acme/Units").headers["location"], format!("{prefix}/acme/units/"));
        let mut pages = crawl(&format!("{}{prefix}", served.url));
        pages.retain(|_, text| text.starts_with("<!DOCTYPE html>"));
        pages.insert(prefix.to_owned(), browse(&served, "/no/such/page").text());
        for (path, html) in &pages {
            let links = [attributes(html, "href"), attributes(html, "action")].concat();
            let mut internal =
                links.iter().filter(|link| !link.starts_with(['#', '?']) && *link != "data:,");
            assert!(internal.all(|link| link.starts_with(&format!("{prefix}/"))), "{path}");
        }
    }
}

#[test]
fn a_huge_model_is_paged_or_refused_and_no_page_is_huge() {
    let sandbox = Sandbox::with_website();
    let model = |name: &str, body: String| {
        release(name).exporting("Big", &format!("package Big {{ {body} }}"))
    };
    let parts = |count: usize| (0..count).map(|n| format!("part p{n};\n")).collect::<String>();
    let nested = "part a {".repeat(5_000) + &"}".repeat(5_000);
    let many =
        (0..510).fold(release("big/many 1.0.0"), |it, n| it.with_other(&format!("d/{n}.txt"), "x"));
    sandbox.add_to_website(&[
        model("big/paged 1.0.0", nested),
        model("big/paged 1.1.0", parts(3_500)),
        model("big/tokens 1.0.0", "a;".repeat(151_000)),
        model("big/lines 1.0.0", "\n".repeat(251_000)),
        release("big/bytes 1.0.0")
            .with_other("README.md", vec![b'a'; 9 << 20])
            .with_other("a.bin", [0, 0, 0])
            .with_other("quotes.txt", vec![b'"'; 1 << 20]),
        release("big/deep 1.0.0").with_other(&("directory/".repeat(40) + "a.md"), "[a](b)"),
        many,
    ]);
    site(&sandbox).ok();
    let files = sandbox.tree("site/big");
    assert!(files.0.values().all(|page| page.len() < 4_300_000));
    let page = |name: &str| text_of(&sandbox.read(&format!("site/big/{name}.html")));
    assert!(page("paged/1.1.0/model-3").contains("part p3499"));
    assert!(
        sandbox
            .read("site/big/paged/1.1.0/names.html")
            .contains("\"model-3.html#name-Big::p3499\"")
    );
    assert!(page("paged/1.1.0/changes").contains("and 3200 more"));
    for (name, limit) in
        [("tokens", "tokens (300000)"), ("lines", "lines (250000)"), ("bytes", "(8 MiB)")]
    {
        assert!(page(&format!("{name}/1.0.0/model")).contains(limit), "{name}");
    }
    assert!(page("deep/1.0.0/files").contains("Some files have no link"));
    assert!(page("many/1.0.0/files").contains("Some files have no link"));
    assert_eq!(
        files.names().iter().filter(|name| name.starts_with("many/1.0.0/file-")).count(),
        500
    );
}

#[test]
fn add_says_why_it_does_not_install_a_standard_library() {
    let sandbox = Sandbox::new(&["urn:kpar:data-type-library 1.0.0", "acme/units 1.0.0"], &[]);
    sandbox.run("add acme/units").ok().never_says("--include-std");
    for name in ["urn:kpar:data-type-library", "ISQ"] {
        sandbox
            .run(&format!("add {name}"))
            .ok()
            .says("Library is not installed")
            .says("--include-std");
    }
}
