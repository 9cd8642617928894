# Traefik on 127.0.0.1:8080, in front of a back end on 127.0.0.1:8081, asking Hallpass on 127.0.0.1:7400.
# Run it from this folder with `traefik --configFile traefik.yaml`. Add TLS before you listen on another address.
global:
  checkNewVersion: false
  sendAnonymousUsage: false

entryPoints:
  web:
    address: 127.0.0.1:8080
    # An open connection outlives a revocation. This bounds every answer, but no WebSocket.
    transport: {respondingTimeouts: {writeTimeout: 1h}}
    http:
      # Hallpass judges the path as it was sent, and denies one that can be read two ways.
      sanitizePath: false
      # Many back ends read X_Hallpass_Subject as X-Hallpass-Subject.
      aliasHeadersStrategy: delete

# It answers preflights, and has no route of its own.
ping: {manualRouting: true, entryPoint: web}

# The rest of this file is the dynamic configuration.
providers:
  file: {filename: traefik.yaml, watch: false}

http:
  routers:
    back-end:
      rule: PathPrefix(`/`)
      middlewares: [hallpass, drop-overrides]
      service: back-end
    # Hallpass's own pages, for signing in and out. The longer rule wins.
    hallpass:
      rule: PathPrefix(`/_hallpass/`)
      service: hallpass
    # Tells an MCP client where to get a token.
    metadata:
      rule: PathPrefix(`/.well-known/oauth-protected-resource`)
      service: hallpass
    # Some back ends answer any method with the page. Add your Access-Control-* headers in a middleware here.
    preflights:
      rule: Method(`OPTIONS`)
      priority: 100
      service: ping@internal
  middlewares:
    hallpass:
      forwardAuth:
        address: http://127.0.0.1:7400/v1/gateway/forwarded
        # If this is on, the client chooses what is judged.
        trustForwardHeader: false
        maxResponseBodySize: 32768
        # These replace the client's. Cookie comes back without Hallpass's own.
        authResponseHeaders: [X-Hallpass-Subject, X-Hallpass-Ticket, X-Hallpass-Roles, X-Hallpass-Actor, Cookie]
    # Some back ends let these replace the host or the path that was judged. Traefik drops the client's X-Forwarded-*.
    drop-overrides:
      headers:
        customRequestHeaders:
          Forwarded: ""
          X-Original-Method: ""
          X-Original-URI: ""
          X-Original-URL: ""
          X-Rewrite-URL: ""
  services:
    hallpass:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:7400"}]
    back-end:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:8081"}]
