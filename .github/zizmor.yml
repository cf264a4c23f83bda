rules:
  unpinned-uses:
    config:
      policies:
        # GitHub's own actions may be pinned to a tag. Other actions must be pinned to a commit.
        actions/*: ref-pin
  unpinned-images:
    # The image is not pinned, so that a release gets the latest compiler and Debian's latest fixes.
    ignore: [release.yml]
