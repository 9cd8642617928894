# Envoy on 127.0.0.1:8080, in front of a back end on 127.0.0.1:8081, asking Hallpass on 127.0.0.1:7400.
# Run it with `envoy -c envoy.yaml`. Add a TLS transport socket before you listen on another address.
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
                # Hallpass judges the path as it was sent, and denies one that can be read two ways.
                normalize_path: false
                merge_slashes: false
                common_http_protocol_options:
                  idle_timeout: 300s
                  # An open connection outlives a revocation, by this long at most.
                  max_stream_duration: 3600s
                  # Many back ends read X_Hallpass_Subject as X-Hallpass-Subject.
                  headers_with_underscores_action: DROP_HEADER
                upgrade_configs: [{upgrade_type: websocket}]
                route_config:
                  virtual_hosts:
                    - name: back_end
                      domains: ["*"]
                      routes:
                        # Hallpass's own pages, for signing in and out.
                        - match: {prefix: /_hallpass/}
                          route: {cluster: hallpass, timeout: 30s}
                          typed_per_filter_config: &unchecked
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              disabled: true
                        # Tells an MCP client where to get a token.
                        - match: {prefix: /.well-known/oauth-protected-resource}
                          route: {cluster: hallpass}
                          typed_per_filter_config: *unchecked
                        # Some back ends answer any method with the page. Add your Access-Control-* headers here.
                        - match: {prefix: /, headers: [{name: ":method", string_match: {exact: OPTIONS}}]}
                          direct_response: {status: 204}
                          typed_per_filter_config: *unchecked
                        - {match: {prefix: /}, route: {cluster: back_end}}
                      # Some back ends let these replace the host or the path that was judged.
                      request_headers_to_remove:
                        - forwarded
                        - x-forwarded-host
                        - x-forwarded-method
                        - x-forwarded-prefix
                        - x-forwarded-uri
                        - x-original-method
                        - x-original-uri
                        - x-original-url
                        - x-rewrite-url
                http_filters:
                  # PHP reads X.Hallpass.Subject that way too.
                  - name: envoy.filters.http.header_mutation
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
                      mutations: {request_mutations: [{remove_on_match: {key_matcher: {contains: "."}}}]}
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      failure_mode_allow: false
                      status_on_error: {code: ServiceUnavailable}
                      # Hallpass sees only these, Authorization and Host. Add any header that a route names.
                      allowed_headers:
                        patterns:
                          - exact: accept
                          - exact: cookie
                          - exact: origin
                          - exact: referer
                          - prefix: sec-
                          - prefix: mcp-
                          - exact: x-requested-with
                          - exact: x-http-method-override
                          - exact: x-http-method
                          - exact: x-method-override
                          - exact: x-request-id
                      http_service:
                        # Long enough for Hallpass to fetch the identity provider's keys.
                        server_uri: {uri: "http://127.0.0.1:7400", cluster: hallpass, timeout: 5s}
                        path_prefix: /v1/gateway/envoy
                        authorization_request:
                          # For --client-ip-header. In X-Forwarded-For, the last entry is Envoy's own address.
                          headers_to_add: [{key: x-real-ip, value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%"}]
                        authorization_response:
                          # These replace the client's.
                          allowed_upstream_headers:
                            patterns:
                              - exact: x-hallpass-subject
                              - exact: x-hallpass-ticket
                              - exact: x-hallpass-roles
                              - exact: x-hallpass-actor
                              # The client's cookies without Hallpass's own.
                              - exact: cookie
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: hallpass
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: {http_protocol_options: {}}
          # Hallpass closes an idle connection after 75 seconds.
          common_http_protocol_options: {idle_timeout: 60s}
      load_assignment:
        cluster_name: hallpass
        endpoints:
          - lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 7400}}}}]
    - name: back_end
      load_assignment:
        cluster_name: back_end
        endpoints:
          - lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8081}}}}]
