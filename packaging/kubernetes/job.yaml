# A job that carries on where it was when its pod is evicted or its node is taken away.
# This manifest has not been run on a cluster.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: long-job
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 16Gi # four images (three kept, one being written), and the job's own files
---
apiVersion: batch/v1
kind: Job
metadata:
  name: long-job
spec:
  backoffLimit: 3
  podReplacementPolicy: Failed # the old pod must have let go of the store
  podFailurePolicy:
    rules:
      - action: Ignore # saved on SIGTERM: not a failure
        onExitCodes: { containerName: job, operator: In, values: [143] }
      - action: Ignore
        onPodConditions: [{ type: DisruptionTarget }]
  template:
    spec:
      restartPolicy: Never
      terminationGracePeriodSeconds: 120 # long enough to write the job's memory to the volume
      containers:
        - name: job
          # Your program, with Node and forku. Pin it by digest: the libraries must not change.
          image: your-image
          command: [forku, run, --store, /data/images, --every, 5m, --, python3, /app/job.py]
          workingDir: /data
          resources:
            limits:
              memory: 8Gi # a save needs up to twice the job's memory again
          securityContext:
            # For ptrace, and for the PID, mount and time namespaces that the job runs in.
            capabilities: { add: [SYS_ADMIN, SYS_PTRACE] }
            seccompProfile: { type: Unconfined }
            appArmorProfile: { type: Unconfined }
          volumeMounts:
            - { name: data, mountPath: /data }
      volumes:
        - name: data
          persistentVolumeClaim: { claimName: long-job }
