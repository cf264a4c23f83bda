name: Release
on:
  push:
    tags: ["v*"]
permissions: {}
jobs:
  build:
    runs-on: ubuntu-latest
    container: rust:bookworm
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: git config --global --add safe.directory "$PWD"
      - name: Check that the tag matches the version
        run: test "$GITHUB_REF_NAME" = "v$(cargo pkgid kerpin | sed 's/.*[#@]//')"
      - run: .ci/packages python3-venv
      - run: rustup target add x86_64-unknown-linux-musl
      - run: release/build
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: target/dist
  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --verify-tag --generate-notes ./*
        env:
          GH_TOKEN: ${{ github.token }}
