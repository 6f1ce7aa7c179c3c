# Set the image and the brokers, then: kubectl apply -f deploy/kubernetes/streamgchmm.yml
# State lives in Kafka, so a worker needs no volume and no stable name.
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamgchmm
data:
  config.toml: |
    brokers = "kafka:9092"
    listen = "0.0.0.0:9464"
    threads = 2  # the default counts the node's cores, not the pod's share
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamgchmm
spec:
  replicas: 2  # workers past the number of partitions stand by
  selector:
    matchLabels: {app.kubernetes.io/name: streamgchmm}
  template:
    metadata:
      labels: {app.kubernetes.io/name: streamgchmm}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 90
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: streamgchmm
          image: registry.example.org/streamgchmm:0.1.0  # built from deploy/container/Dockerfile
          args: [run, --config, /etc/streamgchmm/config.toml]
          env:
            - name: STREAMGCHMM_SASL_PASSWORD
              valueFrom:
                secretKeyRef: {name: streamgchmm, key: sasl-password, optional: true}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /livez, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          # Not /readyz: a broker outage is no reason to restart a worker.
          livenessProbe:
            httpGet: {path: /livez, port: metrics}
            periodSeconds: 30
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 10
          resources:  # see the sizing guide in docs/performance.md
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/streamgchmm, readOnly: true}
            - {name: kernels, mountPath: /var/cache/streamgchmm}
      volumes:
        - name: config
          configMap: {name: streamgchmm}
        - name: kernels
          emptyDir: {sizeLimit: 256Mi}
---
# Headless, so that Prometheus finds each worker by DNS, those that are not ready included.
apiVersion: v1
kind: Service
metadata:
  name: streamgchmm
  labels: {app.kubernetes.io/name: streamgchmm}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: streamgchmm}
  ports:
    - {name: metrics, port: 9464}
