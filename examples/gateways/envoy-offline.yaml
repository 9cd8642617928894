# Envoy on 127.0.0.1:8080 verifies ticket tokens itself, with the key set of Hallpass on 127.0.0.1:7400.
#
# Offline use lags revocation by the token's lifetime. Envoy checks only that the token is sound: the back end on
# 127.0.0.1:8081 gets its claims and must compare each request with their `authorization_details`.
static_resources:
  listeners:
    - address: {socket_address: {address: 127.0.0.1, port_value: 8080}}
      per_connection_buffer_limit_bytes: 32768
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: gateway
                use_remote_address: true
                request_headers_timeout: 10s
                common_http_protocol_options:
                  idle_timeout: 300s
                  # Many back ends read X_Hallpass_Claims as X-Hallpass-Claims.
                  headers_with_underscores_action: DROP_HEADER
                route_config:
                  virtual_hosts:
                    - name: back_end
                      domains: ["*"]
                      routes: [{match: {prefix: /}, route: {cluster: back_end}}]
                      # Nothing sets these here, so they can only be the client's.
                      request_headers_to_remove: [x-hallpass-subject, x-hallpass-ticket, x-hallpass-roles, x-hallpass-actor]
                http_filters:
                  # PHP reads X.Hallpass.Claims that way too.
                  - name: envoy.filters.http.header_mutation
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
                      mutations: {request_mutations: [{remove_on_match: {key_matcher: {contains: "."}}}]}
                  - name: envoy.filters.http.jwt_authn
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication
                      providers:
                        hallpass:
                          # The broker's --public-url.
                          issuer: "http://127.0.0.1:7400"
                          audiences: [hallpass]
                          require_expiration: true
                          # The default is 60, and 0 means the default.
                          clock_skew_seconds: 1
                          from_headers: [{name: Authorization, value_prefix: "Bearer "}]
                          # JSON in base64url.
                          forward_payload_header: x-hallpass-claims
                          remote_jwks:
                            http_uri: {uri: "http://127.0.0.1:7400/.well-known/jwks.json", cluster: hallpass, timeout: 5s}
                            # Leave at least this long between two rotations of the signing keys.
                            cache_duration: 60s
                            async_fetch: {}
                      rules: [{match: {prefix: /}, requires: {provider_name: hallpass}}]
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: hallpass
      load_assignment:
        cluster_name: hallpass
        endpoints:
          - lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 7400}}}}]
    - name: back_end
      load_assignment:
        cluster_name: back_end
        endpoints:
          - lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8081}}}}]
