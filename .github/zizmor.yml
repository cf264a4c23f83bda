rules:
  unpinned-uses:
    config:
      policies:
        # GitHub's own actions may be named by tag; any other needs a commit.
        actions/*: ref-pin
  unpinned-images:
    # A release is built with the current compiler and Debian's current fixes.
    ignore: [release.yml]
