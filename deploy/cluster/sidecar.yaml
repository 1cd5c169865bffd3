# Sends the TCP of a pod through an upstream. It needs Kubernetes 1.29 or later, and the image of the Dockerfile.
#   kubectl create secret generic turnout --from-literal=upstream=socks5://192.0.2.7:1080
#   kubectl apply -f sidecar.yaml
# This file has not been run on a cluster. A test runs its commands, users and capabilities in plain namespaces.
apiVersion: v1
kind: ConfigMap
metadata:
  name: turnout-rules
data:
  pod.nft: |
    # Reached as usual. These must hold the cluster's pods, services and name server.
    define exempt4 = { 10.0.0.0/8, 100.64.0.0/10, 127.0.0.0/8, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16 }
    define exempt6 = { ::1, fc00::/7, fe80::/10, ff00::/8 }

    table inet turnout
    delete table inet turnout
    table inet turnout {
      chain exempt {
        meta skuid 2080 accept
        fib daddr type local accept
        ip daddr $exempt4 accept
        ip6 daddr $exempt6 accept
      }
      chain divert {
        type nat hook output priority -100
        jump exempt
        meta l4proto tcp redirect to :2080
      }
      # Nothing else goes around the upstream. HTTP/3 falls back to TCP.
      chain block {
        type filter hook output priority 0
        meta l4proto tcp accept
        ct direction reply accept
        icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept
        jump exempt
        reject
      }
      # Other pods may not use the proxy.
      chain input {
        type filter hook input priority 0
        iif != "lo" tcp dport 2080 reject with tcp reset
      }
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  selector:
    matchLabels: { app: app }
  template:
    metadata:
      labels: { app: app }
    spec:
      volumes:
        - name: rules
          configMap: { name: turnout-rules }
      initContainers:
        # The only container with a privilege. It has ended before the others begin.
        - name: rules
          image: turnout:0.1.0
          command: [nft, -f, /etc/turnout/pod.nft]
          volumeMounts:
            - { name: rules, mountPath: /etc/turnout }
          securityContext:
            runAsUser: 0
            runAsGroup: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL], add: [NET_ADMIN] }
        - name: turnout
          image: turnout:0.1.0
          # This makes it a sidecar: it starts before the app, and stops after it.
          restartPolicy: Always
          args: [--port, "2080", --remote-dns, --stats-bind, "[::]:2090"]
          env:
            - name: TURNOUT_UPSTREAM
              valueFrom:
                secretKeyRef: { name: turnout, key: upstream }
          ports:
            - { name: turnout-stats, containerPort: 2090 }
          startupProbe:
            httpGet: { path: /healthz, port: 2090 }
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 60
          # Not /readyz: neither a restart nor taking the pod out of its service would mend an upstream.
          livenessProbe:
            httpGet: { path: /healthz, port: 2090 }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 50m, memory: 96Mi }
          securityContext:
            runAsUser: 2080
            runAsGroup: 2080
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      containers:
        # Yours. As user 2080, or with SETUID, NET_RAW or NET_ADMIN, it could get past the rules.
        - name: app
          image: curlimages/curl
          command: [sh, -c, "while curl -sSI https://example.com/; do sleep 60; done"]
          securityContext:
            runAsUser: 1000
            runAsGroup: 1000
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
