# Three nodes with TLS and tokens. docs/deploy.md says how to make the image and
# the secrets, and what has been checked.

# Clients use this service. It leads only to nodes that can serve a write.
apiVersion: v1
kind: Service
metadata:
  name: otnode
spec:
  selector:
    app.kubernetes.io/name: otnode
  ports:
    - {name: client, port: 7400}
---
# Nodes find each other through this one. None is ready until they have met.
apiVersion: v1
kind: Service
metadata:
  name: otnode-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: otnode
  ports:
    - {name: client, port: 7400}
    - {name: peer, port: 7401}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: otnode
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: otnode
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: otnode
spec:
  replicas: 3
  serviceName: otnode-peers
  # The first pod cannot become ready alone. Updates still go one pod at a time.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: otnode
  template:
    metadata:
      labels:
        app.kubernetes.io/name: otnode
    spec:
      # Time to hand leadership over.
      terminationGracePeriodSeconds: 30
      # The service would otherwise set OTNODE_PORT and the like, of which a node warns.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: otnode
      containers:
        - name: otnode
          image: otnode
          args:
            - serve
            - --data-dir=/data/node
            - --tls-dir=/certs/$(POD_NAME)
            - --admin-token-file=/tokens/admin
            - --metrics-token-file=/tokens/metrics
            - --listen=:7400
            - --advertise=https://$(POD_NAME).otnode-peers:7400
            - --peer-listen=:7401
            - --peer-advertise=$(POD_IP)
            - --join=otnode-peers:7401
            - --bootstrap-expect=3
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
          ports:
            - {name: client, containerPort: 7400}
            - {name: peer, containerPort: 7401}
          # A node loads its catalog before it serves anything.
          startupProbe:
            httpGet: {scheme: HTTPS, port: client, path: /healthz}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          livenessProbe:
            httpGet: {scheme: HTTPS, port: client, path: /healthz}
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {scheme: HTTPS, port: client, path: /readyz}
            periodSeconds: 5
            timeoutSeconds: 5
          # A node's memory budget is half of this limit.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: certs, mountPath: /certs, readOnly: true}
            - {name: tokens, mountPath: /tokens, readOnly: true}
      volumes:
        - name: tokens
          secret: {secretName: otnode-tokens, defaultMode: 0440}
        # A node takes its ID from its certificate, so each has a TLS secret of its own.
        # Mounting one by subPath would keep a renewal from reaching the pod.
        - name: certs
          projected:
            defaultMode: 0440
            sources:
              - secret:
                  name: otnode-0-tls
                  items:
                    - {key: tls.crt, path: otnode-0/tls.crt}
                    - {key: tls.key, path: otnode-0/tls.key}
                    - {key: ca.crt, path: otnode-0/ca.crt}
              - secret:
                  name: otnode-1-tls
                  items:
                    - {key: tls.crt, path: otnode-1/tls.crt}
                    - {key: tls.key, path: otnode-1/tls.key}
                    - {key: ca.crt, path: otnode-1/ca.crt}
              - secret:
                  name: otnode-2-tls
                  items:
                    - {key: tls.crt, path: otnode-2/tls.crt}
                    - {key: tls.key, path: otnode-2/tls.key}
                    - {key: ca.crt, path: otnode-2/ca.crt}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
