# Runs eight shards. The image is your project with powercut installed. An Indexed Job numbers its pods from 0, and shards count from 1.
apiVersion: batch/v1
kind: Job
metadata:
  name: powercut
spec:
  completionMode: Indexed
  completions: 8
  parallelism: 8
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: shard
          image: your-project
          workingDir: /reports
          command: [sh, -c]
          # A violation or an incomplete shard is a result for merge to report. Only other exits are retried.
          args:
            - |
              shard=`expr "$JOB_COMPLETION_INDEX" + 1`
              /app/node_modules/.bin/powercut run --seeds 1000000 --keep-going --jobs 2 --shard "$shard/8" --json "shard-$shard.json"
              case $? in 0|1|3) exit 0 ;; *) exit 1 ;; esac
          resources:
            requests: { cpu: 2, memory: 1Gi }
          volumeMounts:
            - { name: reports, mountPath: /reports }
      volumes:
        - name: reports
          persistentVolumeClaim: { claimName: powercut-reports }
