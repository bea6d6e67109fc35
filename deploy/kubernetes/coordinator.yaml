apiVersion: apps/v1
kind: Deployment
metadata:
  name: daylimb-coordinator
spec:
  replicas: 1 # a second is harmless, and keeps the page up through a restart
  selector:
    matchLabels: {app: daylimb-coordinator}
  template:
    metadata:
      labels: {app: daylimb-coordinator}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8350"}
    spec:
      # Service links would set variables that start with DAYLIMB_.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      volumes:
        - {name: scratch, emptyDir: {}}
      containers:
        - name: coordinator
          args: [serve]
          env:
            - {name: DAYLIMB_HOST, value: 0.0.0.0}
            - {name: DAYLIMB_PORT, value: "8350"}
          ports:
            - {name: http, containerPort: 8350}
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 15
            periodSeconds: 15
          # Not /healthz: a restart does not mend the broker or the store.
          livenessProbe:
            httpGet: {path: /livez, port: http}
            initialDelaySeconds: 30
            timeoutSeconds: 15
            periodSeconds: 30
          resources:
            requests: {cpu: 200m, memory: 512Mi}
            limits: {memory: 1536Mi}
          image: daylimb
          workingDir: /tmp
          envFrom:
            - configMapRef: {name: daylimb}
            - secretRef: {name: daylimb}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata:
  name: daylimb-coordinator
spec:
  selector: {app: daylimb-coordinator}
  # The page and the metrics matter most while /healthz fails.
  publishNotReadyAddresses: true
  ports:
    - {name: http, port: 8350, targetPort: http}
