apiVersion: batch/v1
kind: CronJob
metadata:
  name: daylimb-clean
spec:
  schedule: "17 3 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      template:
        spec:
          restartPolicy: OnFailure
          # Service links would set variables that start with DAYLIMB_.
          enableServiceLinks: false
          automountServiceAccountToken: false
          securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
          volumes:
            - {name: scratch, emptyDir: {}}
          containers:
            - name: clean
              args: [clean]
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
