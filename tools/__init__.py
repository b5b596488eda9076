"""Development tools: code generation and a local platform. They are not part of the package."""
