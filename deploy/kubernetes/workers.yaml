apiVersion: apps/v1
kind: Deployment
metadata:
  name: daylimb-worker
spec:
  selector:
    matchLabels: {app: daylimb-worker}
  template:
    metadata:
      labels: {app: daylimb-worker}
    spec:
      terminationGracePeriodSeconds: 180 # above a chunk's time limit
      # Service links would set variables that start with DAYLIMB_.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      volumes:
        - {name: scratch, emptyDir: {}}
      containers:
        - name: worker
          args: [worker, --concurrency, "2", --health-file, healthy]
          # The file appears once the kernels are compiled, and is touched while Redis answers.
          startupProbe:
            exec: {command: [test, -e, healthy]}
            periodSeconds: 5
            failureThreshold: 120
          readinessProbe:
            exec: {command: [sh, -c, 'test -n "$(find healthy -mmin -1)"']}
          livenessProbe:
            exec: {command: [sh, -c, 'test -n "$(find healthy -mmin -15)"']}
            periodSeconds: 60
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {memory: 2Gi}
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
