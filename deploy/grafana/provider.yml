# For the Compose file.
apiVersion: 1
providers:
  - name: streamgchmm
    type: file
    options: {path: /dashboards}
