"""The take: a recording with its manifest, logs and checksums. docs/formats.md describes it."""
