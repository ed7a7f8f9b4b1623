apiVersion: apps/v1
kind: Deployment
metadata:
  name: strait-consumer
  labels:
    app.kubernetes.io/name: strait-consumer
spec:
  replicas: 2
  # A broken pod never becomes ready, so a bad rollout does not replace a working pod.
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: strait-consumer
  template:
    metadata:
      labels:
        app.kubernetes.io/name: strait-consumer
    spec:
      # The pipeline's `drain`, plus the five seconds that a stop may add, plus five to spare.
      terminationGracePeriodSeconds: 20
      automountServiceAccountToken: false
      # Service links would add variables that start with STRAIT_, like the consumer's own settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: strait-consumer
      containers:
        - name: consumer
          image: strait
          command: [consumer, run]
          # The settings are variables, so that `kubectl exec ... -- consumer offsets` needs no flag.
          env:
            - {name: STRAIT_PIPELINE, value: /etc/strait/pipeline/pipeline.toml}
            - {name: STRAIT_LISTEN, value: "0.0.0.0:9464"}
            - {name: STRAIT_LOG_FORMAT, value: json}
            - name: STRAIT_KAFKA_USERNAME
              valueFrom:
                secretKeyRef: {name: strait-credentials, key: kafka-username, optional: true}
            - name: STRAIT_KAFKA_PASSWORD
              valueFrom:
                secretKeyRef: {name: strait-credentials, key: kafka-password, optional: true}
            - name: STRAIT_SCYLLA_USERNAME
              valueFrom:
                secretKeyRef: {name: strait-credentials, key: scylla-username, optional: true}
            - name: STRAIT_SCYLLA_PASSWORD
              valueFrom:
                secretKeyRef: {name: strait-credentials, key: scylla-password, optional: true}
          ports:
            - {name: metrics, containerPort: 9464}
          # /healthz does not depend on Kafka or the database, so their outage restarts no pod. It fails /readyz.
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 2
          # A core for each of the pipeline's `workers`, and twice its `memory` plus 128 MiB.
          resources:
            requests: {cpu: "1", memory: 384Mi}
            limits: {memory: 384Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: pipeline, mountPath: /etc/strait/pipeline, readOnly: true}
            - {name: migrations, mountPath: /etc/strait/migrations, readOnly: true}
            - {name: tls, mountPath: /etc/strait/tls, readOnly: true}
            # `consumer verify` writes its temporary files there.
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: pipeline
          configMap: {name: strait-pipeline}
        - name: migrations
          configMap: {name: strait-migrations}
        - name: tls
          secret: {secretName: strait-tls, optional: true}
        - name: scratch
          emptyDir: {}
