//! Tests the errors for an invalid bucket address or invalid environment variables. The bucket
//! tests that need a real object store are in the interop suite.

use crate::support::*;

#[test]
fn invalid_bucket_settings_are_reported_and_a_url_is_never_created_as_a_directory() {
    let mut sandbox = Sandbox::new(&[], &[]);
    for (name, value) in [("AWS_ACCESS_KEY_ID", "id"), ("AWS_SECRET_ACCESS_KEY", "very-secret")] {
        sandbox.set(name, value);
    }
    sandbox.set("AWS_ENDPOINT_URL", dead_url());
    let mut errors = String::new();
    // `A=` is a placeholder for the cases that need no extra environment variable.
    for (variable, line) in [
        ("A=", "index init --index-root s3://models/x"),
        ("AWS_ENDPOINT_URL=127.0.0.1:9", "index init --index-root s3://models/x"),
        ("A=", "index init --index-root s3://id:very-secret@models/x"),
        ("A=", "index init --index-root s3://models/a/../b"),
        ("A=", "index init --index-root gs://models/x"),
        ("A=", "index init --index-root s3://models/x --offline"),
        ("A=", "index export-legacy s3://models/x --index-root ../index"),
        ("A=", "index token list --tokens s3://models"),
        ("A=", "search x --default-index s3://models/x"),
    ] {
        let (name, value) = variable.split_once('=').unwrap();
        let ran = sandbox.finish(sandbox.command(line).env(name, value));
        errors += &ran.never_says("very-secret").stderr;
    }
    insta::assert_snapshot!(errors, @"
    error: could not use `s3://models/x`
      `AWS_ENDPOINT_URL` uses plain HTTP, so others could read and change the traffic

    hint: use `https://`, or set `AWS_ALLOW_HTTP=true`
    error: could not use `s3://models/x`
      `AWS_ENDPOINT_URL` is not a valid endpoint URL

    hint: use the form `https://storage.example:9000`, with no user name or query
    error: `s3://***@models/x` is not a valid bucket address

    hint: use the form `s3://bucket/prefix`
    hint: set any credentials in environment variables
    error: `s3://models/a/../b` is not a valid bucket address

    hint: use the form `s3://bucket/prefix`
    hint: set any credentials in environment variables
    error: `gs://models/x` is a URL, not a directory

    hint: use a path (`--index-root` and `--tokens` also accept `s3://` and `az://`)
    error: the bucket `s3://models/x` cannot be used in offline mode

    hint: run the command without `--offline`, and with `KERPIN_OFFLINE` unset
    error: `s3://models/x` is a URL, not a directory

    hint: use a path (`--index-root` and `--tokens` also accept `s3://` and `az://`)
    error: `s3://models` does not name an object

    hint: use the form `s3://bucket/tokens.toml`
    error: `s3://models/x` is not the address of an index
      to read a bucket, use its `https://` URL, or serve it with `kerpin index serve`

    hint: give a URL such as `https://index.example/`, or the path of a directory
    ");
    sandbox.run("index init --index-root s3:/models/x").fails(1);
    assert_eq!(sandbox.tree("app").0.len(), 2);

    sandbox.set("AWS_ALLOW_HTTP", "true");
    let list = "index list --index-root s3://models/x";
    sandbox
        .finish(sandbox.command(list).env("AWS_REGION", "eu west"))
        .fails(1)
        .says("`AWS_REGION` contains");
    let with_profile = sandbox
        .finish(sandbox.command(list).env("AWS_PROFILE", "work").env_remove("AWS_ACCESS_KEY_ID"));
    with_profile.fails(5).says("does not read AWS profiles");
    sandbox.run(list).fails(5).says("could not read `s3://models/x/").says("AWS_ENDPOINT_URL");
}
