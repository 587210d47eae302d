apiVersion: 1
providers:
  - name: Cellward
    folder: Cellward
    type: file
    options:
      path: /etc/grafana/cellward
