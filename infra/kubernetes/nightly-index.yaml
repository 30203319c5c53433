# Brings the index up to date each night. The Secret `seedbeam-s3` holds the AWS_* variables.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: seedbeam-index
spec:
  schedule: "30 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 21600
  jobTemplate:
    spec:
      backoffLimit: 2
      # Status 1 means that the job finished but found damaged input, which a retry cannot mend.
      podFailurePolicy:
        rules:
          - action: FailJob
            onExitCodes: {operator: In, values: [1]}
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: index
              image: seedbeam:0.2.0
              args: [index, "s3://example-source/archive", "s3://example-dest/archive"]
              envFrom:
                - secretRef: {name: seedbeam-s3}
              # seedbeam runs as many threads as the CPU limit allows.
              resources:
                requests: {cpu: "4", memory: 2Gi}
                limits: {cpu: "4", memory: 4Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: scratch, mountPath: /tmp}
          volumes:
            - {name: scratch, emptyDir: {}}
