//! Tests the errors for a bucket's address, environment variables and network settings. The
//! bucket tests that need a real object store are in the interop suite.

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

#[test]
fn a_bucket_uses_the_same_certificates_and_proxies_as_an_index() {
    let certificate = kerpin_testkit::server::Authority::self_signed("127.0.0.1", false);
    let list = "index list --index-root s3://models/x";
    for variable in ["SSL_CERT_FILE", "AWS_CA_BUNDLE"] {
        let mut sandbox = Sandbox::empty();
        Layout::Tree.index(&[release("acme/units 1.0.0")]).write(&sandbox.path("store/models/x"));
        let store = Server::of_directory_with_tls(sandbox.path("store"), &certificate);
        store.intercept(|_, reply| reply.header("Last-Modified", "Thu, 01 Jan 2026 00:00:00 GMT"));
        sandbox.set("AWS_ACCESS_KEY_ID", "id");
        sandbox.set("AWS_SECRET_ACCESS_KEY", "very-secret");
        sandbox.set("AWS_ENDPOINT_URL", store.url());
        sandbox.run(list).fails(5).says("it is self-signed").says("set `SSL_CERT_FILE`");

        sandbox.set(variable, sandbox.path("trusted.pem").to_str().unwrap());
        sandbox.run(list).says(&format!("trusted.pem` (`{variable}`)"));
        sandbox.write("trusted.pem", &certificate.pem);
        assert!(sandbox.run(list).ok().stdout.contains("acme/units"));

        let proxy = Server::new(|_| Reply::status(407));
        sandbox.set("HTTPS_PROXY", proxy.url().replace("//", "//me:s3cret@"));
        sandbox.run(list).fails(5).says("the proxy in `HTTPS_PROXY` rejected").never_says("s3cret");
        assert_eq!(proxy.take_requests().len(), 1);
    }
}
