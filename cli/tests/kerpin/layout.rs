//! Tests the layout of help, usage errors, tables and trees.

use insta::assert_snapshot;

use crate::support::*;

fn with_columns(mut sandbox: Sandbox, columns: usize) -> Sandbox {
    sandbox.set("COLUMNS", columns.to_string());
    sandbox
}

#[test]
fn the_help_of_every_command_fits_80_lines_of_80_columns() {
    let sandbox = with_columns(Sandbox::empty(), 80);
    let reference =
        std::fs::read_to_string(repository().join("docs/reference/commands.md")).unwrap();
    let mut commands = vec![""];
    commands.extend(reference.lines().filter_map(|line| line.strip_prefix("### `kerpin ")));
    assert!(commands.len() > 60, "{commands:?}");
    for command in commands {
        let line = format!("{} --help", command.trim_end_matches('`'));
        let help = sandbox.run(line.trim_start()).ok().stdout;
        assert!(help.lines().count() <= 80, "{help}");
        // clap never breaks the usage line.
        let mut lines = help.lines().filter(|line| !line.starts_with("Usage:"));
        assert!(lines.all(|line| line.chars().count() <= 80), "{help}");
    }
}

#[test]
fn the_top_level_help_groups_the_commands() {
    let sandbox = with_columns(Sandbox::empty(), 80);
    let help = sandbox.run("--help").ok().stdout;
    assert_eq!(sandbox.run("help").ok().stdout, help);
    assert_snapshot!(help.replace("kerpin.exe", "kerpin"), @"
    Resolve, lock, install and publish SysML v2 and KerML model packages

    Usage: kerpin [OPTIONS] <COMMAND>

    Manage dependencies:
      add          Add dependencies or change their constraints, then lock and sync
      remove       Remove dependencies, then lock and sync
      sync         Install the locked dependencies, and lock them first if needed
      lock         Create or repair the lockfile, without upgrading locked versions
      update       Upgrade locked projects to the newest allowed versions
      patch        Replace a locked dependency with a copy that you can edit
      verify       Check every installed file against the lockfile, offline
      env          Create `.sysand`, or manage its contents without a lockfile

    Inspect projects:
      tree         Show the dependency tree
      why          Show why a project is a dependency
      outdated     Show which locked projects have newer versions
      audit        Fail if a locked release is withdrawn or has a forbidden licence
      diff         Show what changed in a model, and which version the change needs
      info         Describe a project, or get or set one of its fields
      search       Find projects in the indexes
      sources      List the model files of this project and its dependencies
      print-root   Print the root directory of this project
      export       Write the lockfile as a software bill of materials

    Write a project:
      init         Create a project or a workspace
      clone        Copy a project into a directory, and install its dependencies
      include      Add model files to this project
      exclude      Remove model files from this project, without deleting them
      check        Find problems in this project or workspace before a release
      build        Pack this project, or each workspace member, into an archive

    Publish releases:
      version      Print or change the version of this project or workspace
      publish      Check archives, and upload them to an index
      yank         Withdraw a release, without breaking existing lockfiles
      deprecate    Mark releases as deprecated, so that their users get a warning
      tag          Give a release a movable name, such as `approved`
      sign         Add a signature to a published release

    Host and configure:
      index        Create, change, check, mirror or serve an index
      auth         Log in to an index, log out, or show credentials
      cache        Show or clean the cache
      completions  Print a completion script for a shell

    Global options:
      -q, --quiet                Print only errors and the requested data
      -v, --verbose...           Also print each request and decision
      -C, --directory <DIR>      Run as if started in DIR
          --offline              Use only the cache [env: KERPIN_OFFLINE]
          --cache-dir <DIR>      Keep the cache in DIR [env: KERPIN_CACHE_DIR]
          --no-cache             Do not use the cache [env: KERPIN_NO_CACHE]
          --max-connections <N>  Limit the concurrent requests to each server
                                 [default: 256] [env: KERPIN_MAX_CONNECTIONS]
          --timeout <SECONDS>    Give up on a silent server after this time
                                 [default: 12] [env: KERPIN_TIMEOUT]
          --config-file <FILE>   Read this `sysand.toml` before the others [env:
                                 SYSAND_CONFIG_FILE]
          --no-config            Ignore the user's and the project's `sysand.toml`
                                 [env: SYSAND_NO_CONFIG]
      -h, --help                 Print help
      -V, --version              Print version

    Examples:
      kerpin add acme/units@1.2
      kerpin help add

    Exit codes: 1 invalid input or disk error, 2 wrong arguments, 3 no solution,
    4 failed verification, 5 network error, 6 lockfile out of date
    ");
}

#[test]
fn an_option_from_the_environment_is_not_shown_as_required() {
    let mut sandbox = Sandbox::empty();
    sandbox.set("KERPIN_OFFLINE", "1");
    sandbox.set("KERPIN_TOKENS", "tokens.toml");
    for line in ["add", "init", "sync --locked --frozen", "env install", "index token create"] {
        let ran = sandbox.run(line).fails(2).says("Usage:");
        for option in ["--cache-dir", "--default-index", "--offline", "--tokens"] {
            assert!(!ran.stderr.contains(option), "{ran}");
        }
    }
}

#[test]
fn a_long_note_moves_below_its_row_if_the_width_is_known() {
    let published = [
        "acme/units 1.0.0",
        "acme/units 2.0.0",
        "acme/traction-motor 1.0.0; acme/units 1.0.0",
        "acme/wheel 1.0.0",
    ];
    let sandbox = Sandbox::new(&published, &["acme/traction-motor", "acme/units 1", "acme/wheel"]);
    sandbox.run("lock").ok();
    sandbox.publish(Layout::Tree, &releases(&[&published[..], &["acme/wheel 1.1.0"]].concat()));
    assert_snapshot!(sandbox.run("outdated").ok().stdout, @"
    Project     Locked  Allowed  Newest  Notes
    acme/units  1.0.0   1.0.0    2.0.0   `app` depends on acme/units ^1; acme/traction-motor 1.0.0 depends on acme/units ^1.0.0
    acme/wheel  1.0.0   1.1.0    1.1.0
    ");
    assert_snapshot!(with_columns(sandbox, 80).run("outdated").ok().stdout, @"
    Project     Locked  Allowed  Newest  Notes
    acme/units  1.0.0   1.0.0    2.0.0
        `app` depends on acme/units ^1
        acme/traction-motor 1.0.0 depends on acme/units ^1.0.0
    acme/wheel  1.0.0   1.1.0    1.1.0
    ");
}

#[test]
fn every_table_fits_a_narrow_terminal() {
    let long_text = "a text that is much longer than the forty columns of this terminal";
    let mut published = releases(&["acme/units 1.0.0", "acme/units 1.1.0"]);
    published[1].description = Some(long_text.to_owned());
    let mut sandbox = with_columns(Sandbox::with(Layout::Tree, &published, &[]), 40);
    sandbox.set("SYSAND_CRED_A_LONG_VARIABLE_NAME", "https://index.example/**");
    sandbox.set("SYSAND_CRED_A_LONG_VARIABLE_NAME_BEARER_TOKEN", "secret");
    sandbox.set("KERPIN_TOKENS", "../tokens.toml");
    sandbox.run("index token create --publisher acme --expires 90d").ok();
    let yank = "index yank acme/units --version 1.0.0 --index-root ../index --reason";
    sandbox.run_with(yank, &[long_text]).ok();
    for line in
        ["search units", "auth status", "index token list", "index list --index-root ../index"]
    {
        let table = sandbox.run(line).ok().stdout;
        assert!(table.lines().count() > 1, "{line}: {table}");
        assert!(table.lines().all(|line| line.chars().count() <= 40), "{line}: {table}");
    }
}

#[cfg(unix)]
#[test]
fn tree_folds_the_standard_libraries_only_on_a_terminal() {
    let sandbox = Sandbox::empty();
    demo().write(&sandbox.path("demo"));
    sandbox.run("-C ../demo/rover lock").ok();
    let on_terminal = |arguments: &str| {
        let (code, output) =
            run_on_terminal(sandbox.command(&format!("-C ../demo/rover {arguments}")));
        assert_eq!(code, 0, "{output}");
        output
    };
    assert_snapshot!(on_terminal("tree"), @"
    rover 0.1.0
    ├── acme/brakes 1.0.0
    │   └── acme/units 1.4.0
    ├── acme/motor 3.1.0
    │   └── acme/units 1.4.0 (*)
    └── urn:acme:battery 0.9.0
        └── acme/units 1.4.0 (*)
    and 3 standard libraries (use `--show-std` for details)
    ");
    assert_snapshot!(on_terminal("tree --invert"), @"
    acme/units 1.4.0
    ├── acme/brakes 1.0.0
    │   └── rover 0.1.0
    ├── acme/motor 3.1.0
    │   └── rover 0.1.0 (*)
    └── urn:acme:battery 0.9.0
        └── rover 0.1.0 (*)
    and 3 standard libraries (use `--show-std` for details)
    ");

    let whole_tree = sandbox.run("-C ../demo/rover tree").ok().stdout;
    assert!(whole_tree.contains("Kernel Semantic Library"), "{whole_tree}");
    assert_eq!(on_terminal("tree --show-std"), whole_tree);
    for arguments in ["tree urn:kpar:semantic-library", "tree --format dot"] {
        assert!(on_terminal(arguments).contains("Kernel Function Library"), "{arguments}");
    }
}

#[cfg(unix)]
#[test]
fn a_terminal_that_reports_no_size_gets_80_columns() {
    let sandbox = Sandbox::empty();
    demo().write(&sandbox.path("demo"));
    sandbox.run("-C ../demo/rover lock").ok();
    let mut shell = sandbox.program("sh", "demo/rover");
    shell.args(["-c", "stty rows 0 cols 0 <&1 && \"$0\" outdated", KERPIN]);
    let (code, table) = run_on_terminal(shell);
    assert_eq!(code, 0, "{table}");
    assert!(table.contains("depends on") && table.lines().all(|line| line.len() <= 80), "{table}");
}
