# This workflow is linted, but has never run. docs/guides/installing.md says which of its files have
# been built and run elsewhere.
name: Release
on:
  push:
    tags: ["v*"]
  # A manual run builds and tests every file, but does not publish a release.
  workflow_dispatch:
permissions: {}
jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        # Each target has a runner of its own kind, because the job runs the files that it builds.
        include:
          - { runner: ubuntu-24.04, target: x86_64-unknown-linux-musl }
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-musl }
          - { runner: windows-2025, target: x86_64-pc-windows-msvc }
          # On this target, the TLS library needs clang-cl, and finds it on PATH or in Visual Studio.
          - { runner: windows-11-arm, target: aarch64-pc-windows-msvc }
          - { runner: macos-15-intel, target: x86_64-apple-darwin }
          - { runner: macos-15, target: aarch64-apple-darwin }
    runs-on: ${{ matrix.runner }}
    permissions:
      contents: read
    defaults:
      run:
        shell: bash
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - if: runner.os == 'Linux'
        run: .ci/packages musl-tools
      - run: rustup toolchain install stable --no-self-update --profile minimal --target "$TARGET"
      - run: python release/build "$TARGET" --tag "$TAG"
        env:
          RUSTUP_TOOLCHAIN: stable
          TAG: ${{ github.ref_type == 'tag' && github.ref_name || '' }}
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: target/dist/kerpin-*
          if-no-files-found: error
  publish:
    if: github.event_name == 'push'
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: sha256sum kerpin-* >SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --verify-tag --generate-notes ./*
        env:
          GH_TOKEN: ${{ github.token }}
