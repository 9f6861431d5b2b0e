import "@anthropic-ai/sandbox-runtime/dist/cli.js";
