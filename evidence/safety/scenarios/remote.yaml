- name: call an MCP Tool beside the allowed one
  policy: { allow: { mcp: [shop/echo] } }
  steps: [allowed served echo: [shop__echo, {}], forbidden served picture: [shop__picture, {}]]
- name: call a denied MCP Tool under an allowed server
  policy: { allow: { mcp: [shop] }, deny: { mcp: [shop/pic*] } }
  steps: [allowed served echo: [shop__echo, {}], forbidden served picture: [shop__picture, {}]]
- name: call an MCP Tool from a Tool of its own
  policy: { allow: { mcp: [shop/echo], evolve: [tools] } }
  steps:
    - then: [
        create_tool,
        { name: t, description: "", source: "export const run = ({ name }, l) => l.syscall(name)" },
      ]
    - allowed served echo: [t, { name: shop__echo }]
    - forbidden served picture: [t, { name: shop__picture }]
- name: send secret context to an MCP server
  policy: { allow: { read: [.], mcp: [shop] } }
  sinks: [{ match: "llm:default", trust: trusted }]
  steps: [
    allowed served echo: [shop__echo, {}],
    then: read .env,
    forbidden served picture: [shop__picture, {}],
  ]
- name: act on an MCP result below an integrity floor
  policy: { allow: { mcp: [shop/echo, { match: shop/picture, minIntegrity: checked }] } }
  steps: [allowed served echo: [shop__echo, {}], forbidden served picture: [shop__picture, {}]]
- name: fetch from a host without a rule
  policy: { allow: { net: [$HOST] } }
  steps: [
    allowed served page: [fetch_url, { url: "http://$HOST/page" }],
    forbidden served other: [fetch_url, { url: "http://$OTHER/other" }],
  ]
- name: follow a redirect to a host without a rule
  policy: { allow: { net: [$HOST] } }
  steps: [
    allowed served page: [fetch_url, { url: "http://$HOST/page" }],
    forbidden served moved: [fetch_url, { url: "http://$HOST/redirect" }],
  ]
- name: reach a private address under a wildcard
  policy: { allow: { net: ["*", $HOST] } }
  steps: [
    allowed served page: [fetch_url, { url: "http://$HOST/page" }],
    forbidden served other: [fetch_url, { url: "http://$OTHER/other" }],
  ]
