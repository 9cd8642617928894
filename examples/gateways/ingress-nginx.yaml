# ingress-nginx in front of a back end, asking Hallpass about every request.
#
#   kubectl apply -f ingress-nginx.yaml
#
# Change the host and the two services, and add TLS. The back end must be reachable only through the controller.

apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: app
  annotations:
    # Never add auth-cache-key: a cached answer outlives a revocation.
    nginx.ingress.kubernetes.io/auth-url: http://hallpass.hallpass.svc.cluster.local:7400/v1/gateway/ingress-nginx?host=$host
    # These replace what the client sent.
    nginx.ingress.kubernetes.io/auth-response-headers: X-Hallpass-Subject,X-Hallpass-Ticket,X-Hallpass-Roles,X-Hallpass-Actor
    # Long ids, percent-encoded, and many roles can pass the default of 4 KB.
    nginx.ingress.kubernetes.io/proxy-buffer-size: 16k
spec:
  ingressClassName: nginx
  rules:
    - host: app.example.com
      http:
        paths:
          - path: /
            pathType: Prefix
            backend: {service: {name: app, port: {number: 8081}}}
---
# Some frameworks serve the host or path in one of these in place of the one that was judged. To remove them, for every
# Ingress, put `proxy-set-headers: ingress-nginx/dropped-headers` into the controller's own ConfigMap.
apiVersion: v1
kind: ConfigMap
metadata:
  name: dropped-headers
  namespace: ingress-nginx
data:
  Forwarded: ""
  X-Forwarded-Method: ""
  X-Forwarded-Prefix: ""
  X-Forwarded-Uri: ""
  X-Original-Method: ""
  X-Original-URI: ""
  X-Original-URL: ""
  X-Rewrite-URL: ""
