//! Uses the public items of `kerpin-core` that the release a3c3ba3 added.

use super::*;
use crate::support::{Site, repository};

#[test]
fn public_types_keep_their_trait_implementations() {
    implements!([Debug + Clone] for
        LoginOptions, CheckOptions, Checked, Finding, OutdatedReport, Skipped, PublishOptions,
        ReviewOptions, Chains, TreeOptions, Graph, GitOptions, NewUsage, ReleaseUsages);
    implements!([Debug + Clone + Eq] for Deprecation, GitSelection, Iri);
    implements!([Debug + Copy + Eq] for Freed, Level, TrustedPublishing, Day, Moment);
    implements!([Default] for
        LoginOptions, CheckOptions, PublishOptions, ReviewOptions, TreeOptions, GitOptions, Freed,
        TrustedPublishing, GitSelection);
    implements!([Serialize + DeserializeOwned] for Day, Deprecation, Moment);
    implements!([Display] for Deprecation, Level);
    implements!([Display + FromStr<Err = Error>] for Day, Moment);
    implements!([Ord] for Day, Level, Moment);
    implements!([Progress] for Silent);
    implements!([ReadEnvironment] for Installed);
}

/// A private field can remove one of these traits without any change to a public signature.
#[test]
fn public_types_keep_their_auto_traits() {
    implements!([Send + Sync + Unpin + UnwindSafe + RefUnwindSafe] for
        ArchivePin, CacheMode, Checksum, Commit, Compression, Constraint, Day, Deprecation, Digest,
        DigestMismatch, Error, ErrorKind, GitSelection, GitUrl, IndexStrategy, Installed, Iri,
        Location, LockedProject, Lockfile, Manifest, Moment, NetworkSettings, Project, ProjectDigest,
        ProjectInfo, ProjectMeta, Release, ReleaseUsages, Requirement, Resolution, Settings, Silent,
        Source, Status, Unsolvable, Usage);
    implements!([Send + Sync + Unpin + UnwindSafe + RefUnwindSafe] for
        AuthStatus, BuildOptions, Built, Chains, Change, CheckOptions, Checked, CloneOptions,
        Dependency, EditOptions, Edited, Field, FieldEdit, Finding, Freed, GitOptions, Graph, Identity,
        IncludeOptions, Info, InitOptions, InstallOptions, Level, LockOptions, LockPolicy, Locked,
        LoginOptions, Match, NewUsage, Origin, Outdated, OutdatedReport, Publication, PublishOptions,
        Published, ReviewOptions, Skipped, SourcesOptions, Subject, SyncOptions, Synced, TreeOptions,
        TrustedPublishing, Waivers);
    implements!([Unpin] for Session);
}

#[test]
fn date_and_deprecation_types_keep_their_public_api() {
    let moment: Moment = "2026-01-01T12:00:00Z".parse().unwrap();
    let day: Day = moment.day();
    assert_eq!(day.to_string(), "2026-01-01");
    assert!(day < Day::today());

    let deprecation = Deprecation::new(day, Some("use 2.x".into()));
    assert!(deprecation.is_in_effect());
    let Deprecation { date, reason, .. } = &deprecation;
    assert_eq!((*date, reason.as_deref()), (day, Some("use 2.x")));

    let mut listed = Release::new(Version::new(1, 0, 0));
    listed.published = Some(moment);
    listed.deprecation = Some(Box::new(deprecation));
    listed.tags = vec!["approved".to_owned()];
    listed.signers = Vec::<String>::new();
    assert_ne!(listed, Release::new(Version::new(1, 0, 0)));
}

#[test]
fn git_selection_keeps_its_public_api() {
    let path = repository().join("testdata/released/a3c3ba3/app/sysand-lock.toml");
    let lockfile = Lockfile::read(&path).unwrap();
    let Source::Git { selection, .. } = &lockfile.find("tagged").unwrap().sources[0] else {
        panic!("the project is locked from git")
    };
    assert_eq!(
        ["tag", "branch", "rev", "subdirectory"].map(|key| selection.get(key)),
        [Some("v1.0.0"), None, None, Some("tagged")]
    );
    assert_ne!(*selection, GitSelection::default());
}

/// Operations read the home directory, so this test runs itself again in a child process that has
/// the sandbox's home directory.
#[test]
fn operations_keep_their_public_api() {
    if let Some(root) = std::env::var_os("SANDBOX").map(PathBuf::from) {
        return tokio::runtime::Runtime::new().unwrap().block_on(async {
            editing(&root).await;
            updating(&root).await;
            graphs(&root).await;
            reading_an_index(&root).await;
            checking(&root).await;
            publishing(&root).await;
            caching(&root);
        });
    }
    let sandbox = Sandbox::new(&[], &[]);
    Site::read(&repository().join("testdata/released/a3c3ba3/index")).write(&sandbox.path("index"));
    sandbox.edit_json("app/.project.json", |info| info["license"] = "MIT".into());
    sandbox.write("app/App.sysml", "package App;");
    sandbox.write("index/remote.kpar", release("acme/remote 1.0.0").kpar());
    super::run_in_sandbox(sandbox, "a3c3ba3::operations_keep_their_public_api");
}

async fn editing(root: &Path) {
    let session = session(root, Arc::new(Silent));
    let motor = NewUsage::from_words(&["acme/motor".into(), ">=1".into()]).remove(0);
    let NewUsage { dependency, constraint, .. } = motor.clone();
    assert_eq!(constraint.as_deref(), Some(">=1"));
    let units = NewUsage::new(Dependency::Named("acme/units".into()), None);

    let mut options = EditOptions::default();
    options.git = GitOptions::default();
    options.git.tag = None::<String>;
    options.git.branch = None::<String>;
    options.git.rev = None::<String>;
    options.git.subdirectory = None::<String>;
    options.save_index = false;
    options.no_prune = false;
    options.dry_run = false;
    let Edited { usages, saved_indexes, .. } =
        add_all(&session, &[motor, units.clone()], &options).await.unwrap();
    let usages: Vec<Requirement> = usages;
    assert_eq!((usages.len(), saved_indexes), (2, Vec::<String>::new()));

    options.dry_run = true;
    let removed = remove_all(&session, &[dependency, units.dependency], &options).await.unwrap();
    assert_eq!((removed.usages.len(), installed(&session).unwrap().len()), (2, 2));

    let index = std::env::var("SYSAND_DEFAULT_INDEX").unwrap();
    options.dry_run = false;
    options.origin = Some(Origin::Url(format!("{index}/remote.kpar")));
    add(&session, &Dependency::Named("acme/remote".into()), &options).await.unwrap();
}

async fn updating(root: &Path) {
    let session = session(root, Arc::new(Silent));
    let mut options = LockOptions::default();
    options.switch_index = false;
    options.precise = Some("1.0.0".to_owned());
    let locked = update(&session, &["acme/motor".into()], &options).await.unwrap();
    assert_eq!(locked.lockfile.find("motor").unwrap().version, "1.0.0");

    let mut options = SyncOptions::default();
    options.dry_run = true;
    assert_eq!(sync(&session, &options).await.unwrap().changes.len(), 1);
    assert_eq!(sync(&session, &SyncOptions::default()).await.unwrap().changes.len(), 1);

    let OutdatedReport { mut projects, mut skipped, .. } = outdated_report(&session).await.unwrap();
    let Outdated { deprecation, .. } = projects.remove(0);
    let deprecation: Deprecation = deprecation.unwrap();
    assert_eq!(deprecation.reason.as_deref(), Some("use 2.x"));
    let Skipped { iri: remote, source, .. } = skipped.remove(0);
    assert!(remote == iri("acme/remote") && matches!(source, Source::Archive { .. }));

    // acme/motor 2.0.0 was published after this cutoff date, so `update` changes nothing.
    let mut settings = Settings::default();
    settings.directory = root.join("app");
    settings.default_indexes = vec![std::env::var("SYSAND_DEFAULT_INDEX").unwrap()];
    settings.exclude_newer = Some("2026-02-01".parse::<Moment>().unwrap());
    let earlier = Session::new(settings, Arc::new(Silent)).unwrap();
    assert_eq!(update(&earlier, &[], &LockOptions::default()).await.unwrap().changes, []);
}

async fn graphs(root: &Path) {
    let session = session(root, Arc::new(Silent));
    let mut options = TreeOptions::default();
    options.project = Some("acme/motor".to_owned());
    options.invert = false;
    let graph: Graph = tree(&session, &options).await.unwrap();
    let Graph { projects, edges, roots, .. } = &graph;
    let [from, to]: [usize; 2] = graph.reachable_edges()[0];
    assert_eq!((roots, &edges[from]), (&vec![from], &vec![to]));
    assert_eq!(graph.reachable(), [from, to]);
    assert_eq!(graph.label(from), "acme/motor 1.0.0");
    assert_eq!(projects[to].name, "units");

    let Chains { graph, project, chains, .. } = why(&session, "acme/motor").await.unwrap();
    assert_eq!(chains, [vec![graph.roots[0], project]]);

    let bill: String = export_cyclonedx(&session).await.unwrap();
    assert!(bill.contains("CycloneDX") && bill.contains("acme/motor"), "{bill}");

    let mut options = SourcesOptions::default();
    options.only_std = true;
    options.only_deps = true;
    assert_eq!(sources(&session, &options).unwrap(), Vec::<PathBuf>::new());
}

async fn reading_an_index(root: &Path) {
    let index = session(root, Arc::new(Silent)).index("../index").unwrap();
    let (motor, version) = (iri("acme/motor"), Version::new(1, 0, 0));
    let readers: [(&dyn ReadEnvironment, bool); 2] = [(&Empty, false), (&index, true)];
    for (reader, has_motor) in readers {
        match reader.usages(&motor, &version).await.unwrap() {
            ReleaseUsages::Listed(usages) => assert_eq!(usages[0].constraint(), Some("^1.0")),
            ReleaseUsages::Missing => assert!(!has_motor),
            ReleaseUsages::Malformed(error) => panic!("{}", error.message()),
            other => panic!("{other:?}"),
        }
        let source: Option<Source> = reader.source(&motor, &version).await.unwrap();
        let manifest: Option<Manifest> = reader.manifest(&motor, &version).await.unwrap();
        assert_eq!((source.is_some(), manifest.is_some()), (has_motor, has_motor));
    }
}

async fn checking(root: &Path) {
    let session = session(root, Arc::new(Silent));
    let mut options = CheckOptions::default();
    options.fix = true;
    let Checked { projects, fixed, listed, findings, .. } =
        check(&session, &options).await.unwrap();
    assert_eq!((projects, fixed.len(), listed), (1, 1, vec!["App.sysml".to_owned()]));

    let finding = findings.into_iter().find(|finding| finding.code == "no-license-text").unwrap();
    let Finding { level, file, line, message, fix, command, .. } = finding;
    assert!(level == Level::Warning && level != Level::Error);
    assert_eq!((file.as_str(), command), (".project.json", None::<String>));
    assert!(line > 0 && message.contains("MIT") && fix.contains("LICENSES"));

    let files: Vec<String> = build_list(&session, &BuildOptions::default()).unwrap();
    assert!(files.contains(&"App.sysml".to_owned()), "{files:?}");
}

async fn publishing(root: &Path) {
    let [url, token] = ["SERVED", "TOKEN"].map(|name| std::env::var(name).unwrap());
    let fresh = || session(root, Arc::new(Silent));
    let mut options = LoginOptions::default();
    options.no_keyring = true;
    let identity: Option<Identity> =
        login_with(&fresh(), Some(&url), &token, &options).await.unwrap();
    assert_eq!(identity.unwrap().subject, "acme");
    let AuthStatus { in_keyring, netrc, .. } = auth_status().unwrap();
    assert_eq!((in_keyring, netrc), (Vec::<String>::new(), Vec::<(PathBuf, String)>::new()));

    let session = fresh();
    let build_archive = || build(&session, &BuildOptions::default()).unwrap().remove(0).path;
    let archive = build_archive();
    let mut options = ReviewOptions::default();
    options.allow_empty = false;
    options.expect_version = Some("v0.1.0".to_owned());
    assert_eq!(review(&session, &archive, &options).unwrap(), None::<Iri>);

    let mut options = PublishOptions::default();
    options.dry_run = false;
    options.skip_existing = true;
    options.trusted_publishing =
        [TrustedPublishing::Auto, TrustedPublishing::Always, TrustedPublishing::Never][2];
    let published = publish_with(&session, &url, &archive, &options).await.unwrap();
    assert_eq!(published.outcome, Publication::NewProject);
    std::fs::write(root.join("app/App.sysml"), "package App {}").unwrap();
    let published = publish_with(&session, &url, &build_archive(), &options).await.unwrap();
    assert_eq!(published.outcome, Publication::Skipped);
}

fn caching(root: &Path) {
    let session = session(root, Arc::new(Silent));
    let directory: PathBuf = cache_dir(&session).unwrap();
    assert!(directory.ends_with("cache"), "{}", directory.display());
    assert_eq!(prune_cache(&session, Duration::from_secs(86_400)).unwrap(), Freed::default());
    let Freed { files, bytes, .. } = clean_cache(&session).unwrap();
    assert!(files > 0_usize && bytes > 0_u64);
}
